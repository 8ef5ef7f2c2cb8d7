"""Which law an asset is given, and how its vol compares with the market's and the history's."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.files.errors import counted, listed
from jaxrisk.fitting import forecast
from jaxrisk.fitting.returns import MODELS
from jaxrisk.laws.mixture import Mixture
from jaxrisk.markets.mixture_stock import MixtureStock
from jaxrisk.markets.stock import Stock
from jaxrisk.report.hedge_sections import vols_section
from jaxrisk.report.page import Part, percent
from jaxrisk.workflow.implied import Implied, at_the_money, carry_to, implied_near
from jaxrisk.workflow.request import Request
from jaxrisk.workflow.underlying import Underlying
from jaxrisk.workflow.views import Views, pooled_law

_FAR = 1.6  # a ratio of two vols
_THIN = 10  # quotes


def model_of(request: Request, *, simulated: bool) -> str:
    """The model named. By default it is "market", but one bare vol alone asks for the lognormal."""
    typed = request.has("vol") and not request.has("view holdings weights vol_premium")
    names = ("market", *(MODELS if simulated else MODELS[:1]))
    model = request.choice("model", *names) if request.has("model") or not typed else "lognormal"
    request.refuse(
        "" if model == "market" else "vol_premium", f"to --model {model}, which ignores option prices"
    )
    return request.use("model", model, "--vol" if typed else "default", shown=str)


class Outlook(NamedTuple):
    """One asset's law at the horizon but for its mean, and the smile behind it, if any."""

    shape: Mixture
    vol: float
    source: str
    pricing_vol: float | None = None  # if options are priced at another
    implied: Implied | None = None


def less_premium(request: Request, shape: Mixture, vol: float) -> Outlook:
    """The real world under a pricing law of this shape and vol."""
    premium = request.rate("vol_premium", forecast.usual_premium(shape), most=0.9, least=-1)
    if premium >= 1:
        raise ValueError(f"--vol-premium is {request.one('vol_premium')}, but must be below 100%")
    source = f"the smile's {percent(vol)} over all strikes, less a premium of {percent(premium, 0)}"
    return Outlook(shape, vol * (1 - premium), source, vol)


def quoted_outlook(
    request: Request, quoted: Underlying, day: np.datetime64, spot: float, rate: float, dividend: float
) -> Outlook | None:
    """From the smile nearest the horizon's day; None, with a warning, if there is none."""
    if (implied := implied_near(quoted, day, spot, rate, dividend)) is None:
        request.warn(
            f"no smile fits {quoted.chain.source} near {day}, since too few of its quotes have a bid and "
            "agree with each other. Its prices do not inform the law"
        )
        return None
    if implied.fit.quotes < _THIN or implied.fit.inside < 0.75 * implied.fit.quotes:
        request.warn(
            f"the smile of {quoted.chain.source} rests on little: it prices {implied.fit.inside} of "
            f"{implied.fit.quotes} quotes inside their spread. Check its vol, or set one with --view"
        )
    if implied.widened:
        request.note(
            f"{quoted.chain.source}: the quotes disagree by more than their spreads, so the smile is fitted "
            "to wider ones"
        )
    if implied.fit.arbitrage:
        request.note(
            f"{quoted.chain.source}: the smile leaves out {counted(int(implied.fit.arbitrage), 'quote')} "
            "that the others contradict"
        )
    return less_premium(request, implied.fit.smile, implied.vol)._replace(implied=implied)


def past_outlook(returns: np.ndarray, horizon: float, per_year: float, source: str) -> Outlook:
    """From a history alone."""
    vol = forecast.forecast_vol(returns, horizon, per_year)
    return Outlook(forecast.history_shape(), vol, f"a forecast from {source}")


def stock_with(outlook: Outlook, plain: Stock, horizon: float, views: Views) -> MixtureStock:
    """A stock with the outlook's shape, and then the views, which leave option prices as they are."""
    terms = {
        "shape": outlook.shape,
        "implied_shape": outlook.shape,
        "implied_vol": outlook.pricing_vol or outlook.vol,
    }
    stock = MixtureStock(
        plain.spot,
        plain.drift,
        plain.vol,
        plain.rate,
        plain.dividend,
        **terms,
        vol_response=forecast.VOL_RESPONSE,
    )
    if not views.chances:
        return stock
    law = pooled_law(stock.law(horizon), float(plain.spot), views)
    return dataclasses.replace(stock, shape=law, vol=law.log_std() / horizon**0.5)


def money_vol(quoted: Underlying, day: np.datetime64, spot: float, rate: float, dividend: float) -> float:
    """The implied vol at the money, at the expiry nearest to a day."""
    expiry = quoted.nearest(day)[:1]
    return (
        at_the_money(quoted, expiry[0], carry_to(quoted, expiry[0], spot, rate, dividend))
        if expiry.size
        else np.nan
    )


def compare_vols(request: Request, names: Sequence[str], assumed: Any, implied: Any, historical: Any) -> Part:
    """Each asset's three vols, of which the last two may be NaN; with a warning where they are far apart."""
    assumed, implied, historical = (np.broadcast_to(x, len(names)) for x in (assumed, implied, historical))
    if np.isnan(implied).all() and (np.isnan(historical) | (historical == assumed)).all():
        return Part([], {})
    named = np.array(names)
    with np.errstate(divide="ignore"):
        gaps = [np.nan_to_num(np.abs(np.log(assumed / other))) for other in (implied, historical)]
    advice = (
        "option prices know today's market, so the risk and the order may be far off",
        "the market is not as it usually is, or the history is not this asset's; --vol sets it",
    )
    for gap, other, kind, more in zip(gaps, (implied, historical), ("implied", "historical"), advice):
        if gap[worst := int(np.argmax(gap))] > np.log(_FAR):
            rest = [str(name) for name in named[gap > np.log(_FAR)] if name != named[worst]]
            request.warn(
                f"the vol assumed for {named[worst]}, {percent(assumed[worst])}, is far from the {kind} one, "
                f"{percent(other[worst])}{f', and so is that of {listed(rest, 3)}' if rest else ''}: {more}"
            )
    keys: Sequence[str] = "asset", "assumed", "implied", "historical"
    rows: list[dict[str, Any]] = [dict(zip(keys, row)) for row in zip(names, assumed, implied, historical)]
    return Part([vols_section(rows)], {"vols": rows})
