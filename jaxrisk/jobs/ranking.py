"""`rank_options`: a chain's options, by the RAROC of trading them."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from jaxrisk.analysis.ranking import RankedTrade, rank_trades
from jaxrisk.estimation.chains import Chains, load_chain, settle_dates
from jaxrisk.estimation.estimate import Estimate
from jaxrisk.estimation.forwards import Known, given_spots
from jaxrisk.estimation.histories import Histories, load_histories
from jaxrisk.estimation.observations import Observations
from jaxrisk.estimation.step import step
from jaxrisk.estimation.stock import fit_stock, observe_quoted_stock
from jaxrisk.files.arguments import as_choice, as_count, as_date, as_years, given_among, taken_by
from jaxrisk.files.curves import CurveQuotes
from jaxrisk.files.types import BySymbol, Columns, Day, Number, Source, Term
from jaxrisk.jobs.answer import Answer, Invocation, columns_of
from jaxrisk.jobs.posing import read_measure
from jaxrisk.markets.curve import Curve
from jaxrisk.measures import ES, Measure, VaR
from jaxrisk.messages import arg, warn
from jaxrisk.report.market import measure_name
from jaxrisk.report.page import Page
from jaxrisk.report.ranking import ranking_page


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RankedOptions(Answer):
    """What `rank_options` returns."""

    observed: Observations
    estimate: Estimate
    trades: list[RankedTrade]
    skipped: int
    top: int

    def columns(self) -> dict[str, Any]:
        return columns_of(self.trades)

    def page(self, *, whole: bool = False) -> Page:
        return ranking_page(self.observed, self.estimate, self.trades, self.skipped, self.top)


def rank_options(
    chain: Chains,
    *,
    kind: str | None = None,
    side: str | None = None,
    top: Number | None = None,
    history: Histories | None = None,
    measure: Measure | str | None = None,
    level: Number | None = None,
    horizon: Term | None = None,
    expiry: Day | None = None,
    as_of: Day | None = None,
    lookback: Term | None = None,
    spot: BySymbol | None = None,
    rate: Number | None = None,
    dividend: Number | None = None,
    curve: Source | CurveQuotes | Curve | None = None,
    model: str | None = None,
    drift: Number | None = None,
    vol: BySymbol | None = None,
    view: str | Sequence[str] | None = None,
    vol_premium: Number | None = None,
    rates: str | None = None,
    column: Columns | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> RankedOptions:
    """Rank one expiry's options by the RAROC of selling at the bid or buying at the ask, each best hedged.

    This is `jaxrisk raroc --chain`, as a call: `max_raroc` (Chan, chapter 2) under the law that `hedge`
    assumes. The capital also covers the smile's own tails, so no sale is free of it. `model="lognormal"`
    gives plain `max_raroc` on a lognormal stock. The other keywords are as in `hedge`.

    Args:
        chain: a path, a frame, or a `Chain`.
        kind: keep only "call" or "put".
        side: keep only "seller" or "buyer".
        top: how many trades are printed; by default, 15.

    Returns:
        An `Answer` whose `trades` and `to_pandas()` have every trade, the best first.

    Example:
        >>> trades = jr.rank_options("examples/acme_options.csv", vol="25%").to_pandas()
        >>> list(trades.columns)
        ['symbol', 'kind', 'strike', 'side', 'price', 'raroc', 'ratio', 'mean', 'risk']
    """
    given = given_among(locals())
    with step(decimal, date_order, sheet, column) as log:
        chosen = read_measure(measure, level)
        stressed = as_choice("model", model, "market", "lognormal") == "market"
        if stressed and isinstance(chosen, VaR):
            chosen = read_measure(ES(chosen.level), None)
            warn(
                "VaR asks no capital of an option that loses only beyond it, so the capital is "
                f"{measure_name(chosen)}"
            )
        if stressed and not isinstance(chosen, ES):
            raise ValueError(
                f"the smile's tails are measured by ES; for this measure, give {arg('model', 'lognormal')}"
            )
        quoted = load_chain(chain, as_date("as_of", as_of), expiry)
        dates = settle_dates([quoted], expiry, horizon if expiry is None else None)
        known, series = Known.read(rate, curve, rates, dividend), load_histories(history)
        window, price = as_years("lookback", lookback), given_spots(spot).get(0)
        observed = observe_quoted_stock(quoted, dates, known, series, window, price)
        estimate = fit_stock(observed, **taken_by(fit_stock, given))
        if stressed and (estimate.smile is None or estimate.smile.expiry != dates.expiry):
            raise ValueError(
                f"no smile fits the quotes that expire on {dates.expiry}, so there are no tails to set the "
                f"capital by; choose another {arg('expiry')}, or {arg('model', 'lognormal')}"
            )
        kinds = ["call", "put"] if kind is None else [as_choice("kind", kind, "call", "put")]
        sides = ["seller", "buyer"] if side is None else [as_choice("side", side, "seller", "buyer")]
        trades, skipped = rank_trades(observed, estimate.market, chosen, kinds, sides, stressed=stressed)
        found = {"observed": observed, "estimate": estimate, "trades": trades, "skipped": skipped}
        return RankedOptions(
            **found, top=as_count("top", top) or 15, log=log, call=Invocation.of("rank_options", given)
        )
