"""A stock or a portfolio, with the options in its chains."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrisk.files.chain import Chain
from jaxrisk.files.dated import DAY, YEAR
from jaxrisk.files.errors import counted
from jaxrisk.portfolio.revalue import vol_response
from jaxrisk.workflow import chains, held, histories
from jaxrisk.workflow.assets import load_holdings
from jaxrisk.workflow.currencies import converted
from jaxrisk.workflow.holding import Holding
from jaxrisk.workflow.offer import offer_from
from jaxrisk.workflow.outlook import model_of
from jaxrisk.workflow.portfolio import portfolio_holding
from jaxrisk.workflow.request import Input, Request
from jaxrisk.workflow.scenarios import Terms, scenario_vols, simulated
from jaxrisk.workflow.stock import quoted_stock, stock_holding, vols_of
from jaxrisk.workflow.underlying import Underlying
from jaxrisk.workflow.views import views_of

_BOUGHT, _SOLD = "Puts are bought at the ask.", "Options are bought at the ask, and sold at the bid."
_RESPONSE = " That vol rises as the price falls: with a month left, by {points:.1f} points for a fall of 10%."


def listed_holding(request: Request) -> Holding:
    """Read the chains, settle the dates, and build the market and the offer."""
    holdings, quoted = _holdings_and_chains(request)
    if not quoted:
        raise ValueError("--holdings needs at least one --chain of puts to choose from")
    as_of, expiry, day = _dates(request, quoted)
    if holdings is not None:
        holding, assets = portfolio_holding(request, holdings, quoted, as_of, expiry, day)
    else:
        holding, assets = _one_stock(request, [Underlying(chain, as_of) for chain in quoted], expiry, day)
    return _with_offer(request, holding, quoted, assets, (as_of, expiry, day))


def listed_accounts(request: Request) -> tuple[Holding, dict[str, Callable[[Request], Holding]]]:
    """All the accounts as one holding; and for each, what builds its own in that market, with its offer."""
    holdings, quoted = _holdings_and_chains(request)
    whole, assets = portfolio_holding(request, holdings, quoted, *(dates := _dates(request, quoted)))
    if not whole.accounts:
        raise ValueError("--by-account needs a column of accounts, which the holdings do not have")

    def build(name: str, own: Request) -> Holding:
        holding = dataclasses.replace(whole, **whole.accounts[name](own), assumptions=[])
        holding = _with_offer(own, holding, quoted, assets, dates)
        lines = dict.fromkeys([*whole.assumptions, *holding.assumptions])
        whole.assumptions = [line for line in lines if line != _BOUGHT or _SOLD not in lines]
        return holding

    return whole, {name: functools.partial(build, name) for name in whole.accounts}


def _holdings_and_chains(request: Request) -> tuple[Any, list[Chain]]:
    """The holdings, if any, come first, since they pick among the chains in one file."""
    holdings = load_holdings(request) if request.has("holdings") else None
    held = [one.get("underlying", one["symbol"]) for one in holdings.positions] if holdings else []
    return holdings, chains.load(request, held)


def _with_offer(
    request: Request, holding: Holding, quoted: list[Chain], assets: list[int], dates: tuple[Any, ...]
) -> Holding:
    as_of, expiry, day = dates
    quoted = [converted(chain, holding.unit(asset)) for chain, asset in zip(quoted, assets)]
    every_later = request.has("revalue") and not request.has("expiry")
    wanted = [chain.take(chain.expiry >= day if every_later else chain.expiry == expiry) for chain in quoted]
    holding.offer = offer_from(request, holding, wanted, assets, as_of)
    _say_how_options_are_valued(holding, holding.offer.expiry, day)
    sells = request.has("structure") or holding.options or np.any(holding.offer.quotes.call)
    holding.assumptions.append(_SOLD if sells else _BOUGHT)
    holding.data["as_of"] = as_of
    return holding


def account_holding(request: Request) -> Holding:
    """An account with nothing on offer. With chains, its horizon is the one that `hedge` would have."""
    holdings, quoted = _holdings_and_chains(request)
    request.refuse("" if quoted else "expiry vol_premium", "without --chain")
    as_of, expiry, day = _dates(request, quoted) if quoted else (None, None, None)
    holding = portfolio_holding(request, holdings, quoted, as_of, expiry, day)[0]
    as_of = holding.data["as_of"]
    _say_how_options_are_valued(holding, np.array([as_of]), as_of + DAY * round(365 * holding.horizon))
    return holding


def _dates(request: Request, quoted: list[Chain]) -> tuple[np.datetime64, np.datetime64, np.datetime64]:
    """The day of the quotes, the expiry, and the horizon's day."""
    as_of = chains.quote_date(request, quoted)
    day = expiry = chains.choose_expiry(request, quoted, as_of)
    if request.has("revalue") and not request.has("horizon"):
        raise ValueError("--revalue needs the --horizon at which to value the puts")
    if request.has("horizon") and request.has("revalue expiry"):
        day = as_of + DAY * max(round(365 * request.term("horizon")), 1)
    if request.has("expiry") and day > expiry:
        raise ValueError(
            f"--horizon ends on {day}, after --expiry {expiry}; give one of them, or a shorter horizon"
        )
    horizon = float((day - as_of) / YEAR)
    source = "the expiry" if day == expiry and not request.has("revalue") else "--horizon"
    request.inputs["horizon"] = Input(horizon, counted(round(365 * horizon), "day"), source)
    if request.has("revalue") and not request.has("expiry"):
        if day > (last := max(chain.expiry.max() for chain in quoted)):
            raise ValueError(f"--horizon ends on {day}, after the last listed expiry, {last}; shorten it")
        del request.inputs["expiry"]
    return as_of, expiry, day


def _say_how_options_are_valued(holding: Holding, offered: np.ndarray, day: np.datetime64) -> None:
    """Those that do not expire on the horizon's day."""
    holding.assumptions += held.assumptions(holding.options, day)
    if np.any(offered > day) or any(one.expiry > day for one in holding.options):
        response = vol_response(holding.market)
        holding.assumptions.append(
            f"{'An option' if holding.options else 'A put'} that outlives the horizon is valued there by "
            "Black-Scholes, at the implied vol of today's mid quote for its strike."
            + ("" if response is None else _RESPONSE.format(points=-100 * response * np.log(0.9) * 12**0.5))
        )


def _one_stock(
    request: Request, quoted: list[Underlying], expiry: Any, day: Any
) -> tuple[Holding, list[int]]:
    if len(quoted) > 1:
        raise ValueError("several chains need --holdings, to say what is held")
    request.refuse("currency fx proxy", "without --holdings")
    model, horizon = model_of(request, simulated=True), quoted[0].years(day)
    asset, terms = quoted_stock(request, model, quoted[0], expiry, day, histories.load(request))
    if not (shares := request.number("shares", quoted[0].chain.lot or 100.0)):
        raise ValueError("--shares is 0, but something must be held; a short position is negative")
    shares = request.use("shares", shares, "default, one contract's worth")
    if model in ("market", "lognormal"):
        request.refuse("scenarios seed", f"to one stock under --model {model}, which has a closed form")
        holding = stock_holding(asset, horizon, shares, vols_of(request, asset))
    elif asset.sample is None:
        raise ValueError(f"--model {model} needs a --history")
    else:
        carry = (np.atleast_1d(getattr(asset.stock, name)) for name in ("spot", "drift", "dividend"))
        spot, drift, dividend = carry
        views = views_of(request, [asset.name])
        fields = simulated(
            request,
            model,
            asset.sample,
            Terms(spot, drift, dividend, terms.rate, horizon),
            [asset.name],
            spot,
            views,
            {},
        )
        vols = vols_of(request, asset, scenario_vols(fields["market"]))
        holding = dataclasses.replace(stock_holding(asset, horizon, shares, vols), by_drift={}, **fields)
    holding.data["forward"] = terms.forward
    return holding, [0]
