"""A backtest, from a history and any chains or implied volatilities."""

from typing import Any, NamedTuple

from jaxrisk.analysis.backtest import Backtest, backtest
from jaxrisk.report.page import term
from jaxrisk.workflow import chains, histories
from jaxrisk.workflow.request import Request


class Tested(NamedTuple):
    """The result, the asset's name, and a sentence on where the option prices came from."""

    result: Backtest
    name: str
    prices: str


def backtest_files(request: Request) -> Tested:
    """Read the files, and roll the hedge through them."""
    if not request.has("history"):
        raise ValueError("give the --history to roll the hedge through")
    whole = histories.load_one(request)
    if (series := whole.window(request.day("as_of"))).dates.size < 2:
        raise ValueError(f"{whole.source} starts on {whole.dates[0]}, which leaves nothing to test")
    for concern in series.concerns():
        request.warn(concern)
    measure, name = request.measure()
    request.use("measure", name, shown=str)
    spans, rates = {"horizon": 0.25, "lookback": 5.0}, {"budget": 0.01, "rate": 0.0, "dividend": 0.0}
    terms = {key: request.use(key, request.term(key, default), shown=term) for key, default in spans.items()}
    for key, default in rates.items():
        terms[key] = request.use_rate(key, request.rate(key, default, least=0 if key == "budget" else -1))
    terms["drift"] = request.use_rate("drift", request.rate("drift", terms["rate"], most=1), "the rate")
    terms["moneyness"] = request.use_rate("moneyness", request.rate("moneyness", 0.95, most=2, positive=True))
    pricing, prices = _prices(request)
    return Tested(backtest(series.dates, series.close, measure, **terms, **pricing), series.name, prices)


def _prices(request: Request) -> tuple[dict[str, Any], str]:
    """Where the option prices come from: as arguments, and in words."""
    if request.has("chain"):
        request.refuse("implied markup skew", "with --chain, which has the prices")
        return {"chains": chains.load(request)}, "Option prices are the asks in the chains."
    pricing = {"skew": request.use("skew", request.number("skew", -0.7))}
    if request.has("implied"):
        request.refuse("markup", "with --implied")
        pricing["implied"], level = histories.implied_vols(request), "through the implied volatilities"
    else:
        pricing["markup"] = request.use("markup", request.number("markup", 1.2, positive=True))
        level = f"at {pricing['markup']:g} times the forecast volatility"
    return pricing, f"Option prices are modelled, not quoted: an SSVI smile {level}, with no spread."
