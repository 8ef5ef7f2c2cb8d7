"""A basket, from a TOML file of parameters or from a wide history and weights."""

import dataclasses
import os
import re
from typing import Any

import numpy as np

from jaxrisk.core.arrays import is_frame
from jaxrisk.core.checks import FINITE, Rule
from jaxrisk.files.errors import listed
from jaxrisk.files.holdings import holdings_from
from jaxrisk.files.settings import read_settings
from jaxrisk.fitting.forecast import forecast_vol, history_shape
from jaxrisk.fitting.returns import fit_equities
from jaxrisk.hedging.contributions import risk_contributions
from jaxrisk.markets.curve import RATE
from jaxrisk.markets.equities import LONG, Basket, Equities
from jaxrisk.markets.stock import Stock
from jaxrisk.report.hedge_sections import contributions_section
from jaxrisk.report.page import Part, percent, term
from jaxrisk.workflow import histories
from jaxrisk.workflow.forwards import given_rate
from jaxrisk.workflow.holding import Holding, at_other_drifts, usual_doubts
from jaxrisk.workflow.outlook import Outlook, compare_vols, stock_with
from jaxrisk.workflow.request import Input, Request
from jaxrisk.workflow.views import POOLED, Views, note_vols, views_of

_UNITS = dict.fromkeys(("rate", "drift", "dividend"), RATE) | {"vol": Rule(lambda x: x <= 3, RATE.allowed)}


def basket_holding(request: Request) -> Holding:
    """So many units of a basket, with puts on the whole."""
    horizon = request.term("horizon", 1.0)
    basket, names, found = _from_file(request) if request.has("basket") else _from_history(request, horizon)
    shares = request.use("shares", request.number("shares", 1.0, positive=True))
    request.use("horizon", horizon, shown=term)
    equities, worth = basket.equities, basket.equities.spot * basket.weights

    def details(hedge: Any) -> Part:
        parts = shares * np.asarray(risk_contributions(basket, request.measure()[0], horizon=horizon))
        parts *= 1.0 if holding.market is basket else hedge.unhedged_risk / parts.sum()
        section = contributions_section(names, worth, np.broadcast_to(equities.vol, worth.shape), parts)
        return Part([section], {"contributions": dict(zip(names, parts))})

    holding = Holding(
        f"a basket of {len(names)} assets",
        basket,
        horizon,
        shares,
        shares * float(worth.sum()),
        ["the basket"],
        other_markets=lambda: usual_doubts(basket, len(names)),
        assumptions=["The assets are jointly lognormal."],
        data={"spot": worth.sum(), "assets": names},
        by_drift=at_other_drifts(basket, equities.drift, equities.rate),
        history=found and found.past,
        details=details,
    )
    if found is None:
        return holding
    holding.vols = compare_vols(request, names, equities.vol, np.nan, found.vol())
    if request.inputs["model"].value == "market":
        holding = _with_fat_tails(request, holding, names)
    return holding


def _with_fat_tails(request: Request, holding: Holding, names: list[str]) -> Holding:
    """The basket as one stock, with its mean, its forward and the vol of its parts together."""
    equities, horizon, views = holding.market.equities, holding.horizon, views_of(request, names)
    if any(view.asset is not None for view in views.chances) and len(names) > 1:
        raise ValueError("a chance in --view must be of the whole basket, so it names no asset")
    worth = equities.spot * holding.market.weights
    shares, dividend = worth / worth.sum(), float(np.squeeze(equities.dividend))
    drift = float(np.log(np.sum(shares * np.exp(equities.drift * horizon)))) / horizon
    vol = float((shares * equities.vol) @ equities.corr @ (shares * equities.vol)) ** 0.5
    whole = Views({0: views.vols[None]} if None in views.vols else {}, views.chances)
    plain = Stock(worth.sum(), drift, whole.vols.get(0, vol), equities.rate, dividend)
    stock = stock_with(Outlook(history_shape(), vol, ""), plain, horizon, whole)
    request.inputs["basket's vol"] = Input(
        stock.vol, percent(stock.vol, 2), "--view" if any(whole) else "its assets'"
    )
    dates, prices = holding.history or (np.zeros(0), np.zeros((0, shares.size)))
    growth = np.cumprod(np.append(1, (prices[1:] / prices[:-1]) @ shares))
    law = (
        "The basket's log return has fat tails. Its risk is split among the assets as if they were lognormal."
    )
    return dataclasses.replace(
        holding,
        market=stock,
        other_markets=lambda: usual_doubts(stock, 1),
        assumptions=[law, *[POOLED] * bool(views.chances)],
        by_drift=at_other_drifts(stock, drift, stock.rate),
        history=(dates, growth[:, None]),
    )


def _from_file(request: Request) -> tuple[Basket, list[str], None]:
    request.refuse(
        "history weights spot vol drift rate curve dividend view",
        "with --basket, whose file has the parameters",
    )
    if request.choice("model", "lognormal", "market") == "market":
        raise ValueError(
            "--model market needs --history and --weights; a --basket file's assets are lognormal"
        )
    path = request.text("basket")
    settings = read_settings(path, ("weights", "spot", "vol", "corr", "rate"), ("names", "drift", "dividend"))
    try:
        numbers = {name: np.asarray(x, dtype=float) for name, x in settings.items() if name != "names"}
        for name, value in numbers.items():
            if value.ndim > {"rate": 0, "corr": 2}.get(name, 1):
                raise ValueError(f"{name} has too many brackets")
            _UNITS.get(name, FINITE).check(name, value)
        weights, spot = np.atleast_1d(numbers.pop("weights")), numbers.pop("spot")
        spot = spot if spot.ndim else np.full(weights.size, spot)
        basket = Basket(Equities(spot, **{"drift": numbers["rate"]} | numbers), weights)
        names = [str(name) for name in settings.get("names", (f"asset {i + 1}" for i in range(weights.size)))]
        if len(names) != weights.size:
            raise ValueError(f"names has {len(names)} entries, but there are {weights.size} weights")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None
    request.use("basket", path, shown=str)
    request.use_rate("rate", float(numbers["rate"]), "the file")
    return basket, names, None


def _weights(request: Request, available: list[str]) -> dict[str, float]:
    given = request.given["weights"]
    is_path = isinstance(given, str) and (os.path.exists(given) or re.search(r"\.[a-z]{3,4}$", given))
    if is_path or is_frame(given):
        holdings = request.read(given, holdings_from)
        priced = not np.isnan(holdings.price).any()
        if any("strike" in one for one in holdings.positions):
            raise ValueError(
                f"{holdings.source} has options, which a basket cannot hold; give it as --holdings"
            )
        if priced and len(spelt := sorted({one["currency"] for one in holdings.positions} - {None})) > 1:
            raise ValueError(
                f"{holdings.source} has prices in {listed(spelt)}, which cannot be added up; give --weights "
                "as shares of value, or the file as --holdings with --currency and --fx"
            )
        return dict(zip(holdings.symbols, holdings.quantity * (holdings.price if priced else 1)))
    if not isinstance(given, str):
        pairs = list(given.items()) if hasattr(given, "items") else None
        names = [str(name) for name, _ in pairs] if pairs else available
        numbers = [x for _, x in pairs] if pairs else list(np.atleast_1d(np.asarray(given, object)))
    elif given == "equal":
        return dict.fromkeys(available, 1 / len(available))
    elif "=" in given:
        parts = [
            x.rpartition("=") for x in re.split(r"\s*;\s*|\s*,\s*(?=[^,;=]*[A-Za-z^][^,;=]*=)", given.strip())
        ]
        names, numbers = [name.strip() for name, _, _ in parts], [number for _, _, number in parts]
    else:
        names, numbers = available, re.split(r"\s*;\s*|,?\s+|,", given.strip())
    if len(set(names)) != len(numbers) or not all(names) or not names:
        raise ValueError(
            f"--weights is {given!r}, but must be like A=60%,B=40%, or one number for each of "
            f"{listed(available)}"
        )
    return {name: request.parse("weights", number) for name, number in zip(names, numbers)}


def _from_history(request: Request, horizon: float) -> tuple[Basket, list[str], histories.Sample]:
    # The papers' methods are for sums of lognormals, so naming one asks for that model.
    default = "lognormal" if request.has("method seed") else "market"
    model = request.choice("model", "market", "lognormal") if request.has("model") else default
    request.use("model", model, "--method" if request.has("method") else "default", shown=str)
    request.refuse("method seed" if model == "market" else "view", f"to a basket under --model {model}")
    if not (everything := histories.load(request)):
        raise ValueError("--weights needs the assets' --history")
    weights = _weights(request, available := [one.name for one in everything])
    series, missing = histories.find_all(everything, weights)
    if missing:
        raise ValueError(f"--history has no {listed(missing)}; it has {listed(available)}")
    shares = LONG.enforce("--weights", np.array(list(weights.values())))
    if shares.sum() <= 0:
        raise ValueError("--weights are all zero, but something must be held")
    if not np.isclose(shares.sum(), [1, 100], rtol=1e-3).any():
        request.note(f"the weights sum to {shares.sum():g}, and are scaled to shares of the basket's value")
    found = histories.sample(request, series, request.day("as_of"), mend=True)
    spot = np.full(shares.size, request.use("spot", request.number("spot", 100.0, positive=True)))
    rate = given_rate(request, found.dates[-1], horizon)
    dividend = request.use_rate("dividend", request.rate("dividend", 0.0))
    terms = {"drift": histories.drift_of(request, found, rate, dividend), "rate": rate, "dividend": dividend}
    request.inputs["vols and correlations"] = Input(
        None, "forecast; shrunk" if model == "market" else "shrunk", found.source
    )
    equities = fit_equities(found.returns, spot=spot, **terms, per_year=found.per_year)
    names = [one.name if one.named else name for one, name in zip(series, weights)]
    vols, views = equities.vol, views_of(request, names)
    if model == "market":
        vols = forecast_vol(found.returns, horizon, found.per_year)
    note_vols(request, names, views)
    equities = dataclasses.replace(
        equities, vol=[views.vols.get(place, vol) for place, vol in enumerate(vols)]
    )
    return Basket(equities, shares / shares.sum()), names, found
