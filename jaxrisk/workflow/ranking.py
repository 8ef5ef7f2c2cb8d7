"""A chain's options, ranked by the RAROC of trading them at their quotes."""

from typing import Any

import jax
import numpy as np

from jaxrisk.core.tuning import in_fixed_blocks
from jaxrisk.instruments.options import Spread
from jaxrisk.raroc.static import max_raroc
from jaxrisk.report.page import Page, Section, amount, percent
from jaxrisk.workflow import chains
from jaxrisk.workflow.answer import Answer, as_a_call, request_from
from jaxrisk.workflow.request import Request
from jaxrisk.workflow.stock import quoted_stock

_KEYWORDS = "chain history lookback spot vol drift rate dividend horizon expiry measure level kind side top"


def rank_options(chain: Any, **flags: Any) -> Answer:
    """Rank one expiry's options by the RAROC of selling at the bid or buying at the ask, each best hedged.

    This is `jaxrisk raroc --chain`, as a call: `max_raroc` (Chan, chapter 2) on a lognormal stock.

    Args:
        chain: a path, a frame, or a `Chain`.
        **flags: as in `hedge`: a `history` or a `vol`, and any of `expiry`, `horizon`, `drift`, `spot`,
            `rate`, `dividend`, `measure` and `level`. `kind` keeps only "call" or "put", `side` only "seller"
            or "buyer", and `top` is how many are printed.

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
    measure, name = request.measure()
    request.use("measure", name, shown=str)
    chain = chains.load_one(request)
    as_of = chains.quote_date(request, [chain])
    terms = chains.forward_of(request, chain, as_of, chains.choose_expiry(request, [chain], as_of))
    stock = quoted_stock(request, chain, terms).stock
    kinds = [request.choice("kind", "call", "put")] if request.has("kind") else ["call", "put"]
    listed = chain.take((chain.expiry == terms.expiry) & np.isin(chain.kind, kinds))
    intrinsic = np.maximum(np.where(listed.kind == "call", 1, -1) * (terms.forward - listed.strike), 0)
    usable = (listed.ask > terms.discount * intrinsic) & ~(listed.bid > listed.ask)
    only = request.choice("side", "seller", "buyer") if request.has("side") else None
    sold, bought = (
        np.flatnonzero(usable & (listed.bid > 0) & (only != "buyer")),
        np.flatnonzero(usable & (only != "seller")),
    )
    if not (sign := np.repeat([1.0, -1.0], [sold.size, bought.size])).size:
        raise ValueError(f"no option that expires on {terms.expiry} has a usable quote")
    trades = listed.take(np.concatenate([sold, bought]))
    price = np.where(sign > 0, trades.bid, trades.ask)

    def best(at: np.ndarray) -> Any:
        """Buying an option is selling its negative, so both sides share one compilation."""
        calls, puts = ((sign * (trades.kind == kind))[at, None] for kind in ("call", "put"))
        option = Spread(trades.strike[at, None], calls, puts, terms.horizon)
        return jax.device_get(max_raroc(stock, option, measure, price=(sign * price)[at]))

    found = in_fixed_blocks(best, sign.size)
    columns = {"symbol": trades.symbol, "kind": trades.kind, "strike": trades.strike}
    columns |= {"side": np.where(sign > 0, "seller", "buyer"), "price": price, "raroc": found.raroc}
    columns |= {"ratio": sign * found.ratio, "mean": found.mean, "risk": found.risk}
    ranking = [{name: x[i] for name, x in columns.items()} for i in np.lexsort([-found.mean, -found.raroc])]
    data = {"as_of": as_of, "spot": stock.spot, "expiry": terms.expiry, "horizon": terms.horizon}
    return _page(request, data | {"ranking": ranking} | request.inputs_data(), np.count_nonzero(~usable))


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
            "looks at, under a lognormal law. That is not the same as safe."
        )
    symbol, trade, price, raroc, *_ = rows[0]
    lead = (
        f"Of {len(ranking)} trades that expire on {data['expiry']}, the best is to {trade} {symbol} at "
        f"{price}, with a RAROC of {raroc.replace('infinite', 'infinity')}."
    )
    table = [["option", "trade", "price", "RAROC", "shares to hold", "mean profit", "capital"], *rows]
    inputs = request.inputs_section("The price is lognormal, and hedges are held to expiry.")
    return Page("RAROC", lead, [Section("Ranking", text, table), inputs], data)
