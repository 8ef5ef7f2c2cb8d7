"""A chain's options, ranked by the RAROC of trading them at their quotes."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxrisk.core.tuning import in_fixed_blocks
from jaxrisk.files.chain import Chain
from jaxrisk.fitting.american import exercise_premium, quoted_deviations
from jaxrisk.instruments.options import Spread
from jaxrisk.measures import ES
from jaxrisk.raroc.static import max_raroc
from jaxrisk.raroc.stressed import stressed_raroc
from jaxrisk.report.page import Page, Section, amount, percent
from jaxrisk.workflow import chains, histories
from jaxrisk.workflow.answer import Answer, as_a_call, request_from
from jaxrisk.workflow.forwards import ChainForward
from jaxrisk.workflow.implied import carry_to
from jaxrisk.workflow.outlook import model_of
from jaxrisk.workflow.request import Request
from jaxrisk.workflow.stock import quoted_stock, vols_of
from jaxrisk.workflow.underlying import Underlying

_KEYWORDS = "chain history lookback spot vol drift rate dividend horizon expiry measure level kind side top"
_KEYWORDS += " model view vol_premium curve rates"
_CAPITAL = (
    "The capital is the higher of the risks under that law and under the smile itself, with no premium off."
)


def rank_options(chain: Any, **flags: Any) -> Answer:
    """Rank one expiry's options by the RAROC of selling at the bid or buying at the ask, each best hedged.

    This is `jaxrisk raroc --chain`, as a call: `max_raroc` (Chan, chapter 2) under the law that `hedge`
    assumes. The capital also covers the smile's own tails, so no sale is free of it. `model="lognormal"`, or
    a `vol` alone, gives plain `max_raroc` on a lognormal stock.

    Args:
        chain: a path, a frame, or a `Chain`.
        **flags: as in `hedge`: any of `history`, `vol`, `model`, `view`, `expiry`, `horizon`, `drift`,
            `spot`, `rate`, `dividend`, `measure` and `level`. `kind` keeps only "call" or "put", `side` only
            "seller" or "buyer", and `top` is how many are printed.

    Returns:
        An answer whose `to_pandas()` has every trade, the best first.

    Example:
        >>> trades = jr.rank_options("examples/acme_options.csv", vol="25%").to_pandas()
        >>> list(trades.columns)
        ['symbol', 'kind', 'strike', 'side', 'price', 'raroc', 'ratio', 'mean', 'risk']
    """
    request = request_from("rank_options", {"chain": chain} | flags, _KEYWORDS)
    with as_a_call(request):
        page = ranking_page(request)
    return Answer("rank_options", request, page, page.data["ranking"])


def ranking_page(request: Request) -> Page:
    """`rank_options`, as a page."""
    (measure, name), model = request.measure(), model_of(request, simulated=False)
    if model == "market" and not isinstance(measure, ES):
        measure, name = ES(request.level()), name.replace("VaR", "ES")
        request.warn(f"VaR asks no capital of an option that loses only beyond it, so the capital is {name}")
    request.use("measure", name, shown=str)
    chain = chains.load_one(request)
    quoted = Underlying(chain, chains.quote_date(request, [chain]))
    expiry = chains.choose_expiry(request, [chain], quoted.as_of)
    asset, terms = quoted_stock(request, model, quoted, expiry, expiry, histories.load(request))
    if model == "market" and (asset.implied is None or asset.implied.expiry != expiry):
        raise ValueError(
            f"no smile fits the quotes that expire on {expiry}, so there are no tails to set the capital by; "
            "choose another --expiry, or --model lognormal"
        )
    kinds = [request.choice("kind", "call", "put")] if request.has("kind") else ["call", "put"]
    listed = chain.take((chain.expiry == expiry) & np.isin(chain.kind, kinds))
    intrinsic = np.maximum(np.where(listed.kind == "call", 1, -1) * (terms.forward - listed.strike), 0)
    usable = (listed.ask > terms.discount * intrinsic) & ~(listed.bid > listed.ask)
    early = np.zeros(usable.size)
    if model == "market":
        early, sound = _against_the_smile(quoted, listed, terms, asset.stock)
        usable &= sound
    only = request.choice("side", "seller", "buyer") if request.has("side") else None
    sold, bought = (
        np.flatnonzero(usable & (listed.bid > 0) & (only != "buyer")),
        np.flatnonzero(usable & (only != "seller")),
    )
    if not (sign := np.repeat([1.0, -1.0], [sold.size, bought.size])).size:
        raise ValueError(f"no option that expires on {expiry} has a usable quote")
    trades, early = listed.take(both := np.concatenate([sold, bought])), early[both]
    price, call = np.where(sign > 0, trades.bid, trades.ask), trades.kind == "call"

    def lognormal(at: np.ndarray) -> Any:
        """Buying an option is selling its negative, so both sides share one compilation."""
        option = Spread(
            trades.strike[at, None], (sign * call)[at, None], (sign * ~call)[at, None], terms.horizon
        )
        found = jax.device_get(max_raroc(asset.stock, option, measure, price=(sign * price)[at]))
        return dataclasses.replace(found, ratio=sign[at] * found.ratio)

    def stressed(at: np.ndarray) -> Any:
        """A seller sets aside what early exercise is worth. A buyer holds on, and gets nothing for it."""
        options = trades.strike[at], call[at], sign[at], (price - early * (sign > 0))[at]
        return jax.device_get(stressed_raroc(asset.stock, measure.level, np.asarray(terms.horizon), *options))

    found = in_fixed_blocks(stressed if model == "market" else lognormal, sign.size)
    columns = {"symbol": trades.symbol, "kind": trades.kind, "strike": trades.strike}
    columns |= {"side": np.where(sign > 0, "seller", "buyer"), "price": price, "raroc": found.raroc}
    columns |= {"ratio": found.ratio, "mean": found.mean, "risk": found.risk}
    ranking = [{name: x[i] for name, x in columns.items()} for i in np.lexsort([-found.mean, -found.raroc])]
    data = {"as_of": quoted.as_of, "spot": terms.spot, "expiry": expiry, "horizon": terms.horizon}
    vols, laws = vols_of(request, asset), [*asset.assumptions, *[_CAPITAL] * (model == "market")]
    page = _page(request, data | {"ranking": ranking} | vols.data | request.inputs_data(), np.sum(~usable))
    page.sections += [*vols.sections, request.inputs_section(*laws, "Hedges are held to expiry.")]
    return page


def _against_the_smile(
    quoted: Underlying, listed: Chain, terms: ChainForward, stock: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Each option's premium for early exercise, and whether the smile's price is within its quote.

    One that is not is stale far more often than it is a gift, and would head any ranking.
    """
    call, strike, bid = listed.kind == "call", listed.strike, np.nan_to_num(listed.bid)
    years = np.asarray(terms.horizon)
    european = in_fixed_blocks(lambda at: _put_prices(stock, years, strike[at]), strike.size)
    european = terms.discount * (european + call * (terms.forward - strike))
    early = np.zeros(strike.size)
    if quoted.american:
        carry = carry_to(quoted, terms.expiry, terms.spot, terms.rate, terms.dividend)
        early = exercise_premium(carry, strike, call, quoted_deviations(carry, strike, call, european))
    slack = 0.05 * (
        european - terms.discount * np.maximum(np.where(call, 1, -1) * (terms.forward - strike), 0)
    )
    return early, (bid - early <= european + slack) & (listed.ask >= european - slack)


@eqx.filter_jit
def _put_prices(stock: Any, years: Any, strikes: Any) -> Any:
    return stock.pricing_law(years).put(strikes)


def _page(request: Request, data: dict[str, Any], skipped: Any) -> Page:
    ranking, rows = data["ranking"], []
    for one in ranking[: request.whole("top", 15)]:
        trade, sign = ("sell", 1) if one["side"] == "seller" else ("buy", -1)
        figures = amount(one["price"]), percent(one["raroc"]), f"{sign * one['ratio'] + 0:+.3f}"
        rows.append([one["symbol"], trade, *figures, amount(one["mean"]), amount(one["risk"])])
    text = [f"{skipped} options were skipped for a missing, crossed or stale quote. Figures are per share."]
    if riskless := sum(one["raroc"] == np.inf for one in ranking):
        text.append(
            f"{riskless} trades have an infinite RAROC: they lose only beyond the tail that the measure "
            "looks at, under a lognormal law. That is not the same as safe: --model market charges for that "
            "tail."
        )
    symbol, trade, price, raroc, *_ = rows[0]
    lead = (
        f"Of {len(ranking)} trades that expire on {data['expiry']}, the best is to {trade} {symbol} at "
        f"{price}, with a RAROC of {raroc.replace('infinite', 'infinity')}."
    )
    table = [["option", "trade", "price", "RAROC", "shares to hold", "mean profit", "capital"], *rows]
    return Page("RAROC", lead, [Section("Ranking", text, table)], data)
