"""A basket, with puts on the whole: from a file of parameters, or from a wide history and weights."""

import dataclasses
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrisk.core.arrays import is_frame
from jaxrisk.core.checks import FINITE, Rule
from jaxrisk.estimation.assets import load_account
from jaxrisk.estimation.estimate import Estimate, choose_model, compare_vols
from jaxrisk.estimation.forecast import Forecast, past_forecast, shaped
from jaxrisk.estimation.forwards import Known
from jaxrisk.estimation.histories import Histories, drift_of, find_histories, load_histories, sample_of
from jaxrisk.estimation.holding import mark
from jaxrisk.estimation.observations import Observations
from jaxrisk.estimation.stock import units_and_horizon
from jaxrisk.estimation.views import POOLED, Views, read_views
from jaxrisk.files.arguments import as_date, as_name, as_number, as_years, refuse
from jaxrisk.files.holdings import Account
from jaxrisk.files.settings import read_settings
from jaxrisk.files.types import BySymbol, Day, Number, Path, Term
from jaxrisk.fitting.forecast import forecast_vol
from jaxrisk.fitting.returns import fit_equities
from jaxrisk.markets.curve import RATE
from jaxrisk.markets.equities import LONG, Basket, Equities
from jaxrisk.markets.mixture_stock import MixtureStock
from jaxrisk.markets.stock import Stock
from jaxrisk.messages import Argument, arg, as_rate, given_or, listed, note, record

_UNITS = dict.fromkeys(("rate", "drift", "dividend"), RATE) | {"vol": Rule(lambda x: x <= 3, RATE.allowed)}
LOGNORMAL = "The assets are jointly lognormal."
_FAT = "The basket's log return has fat tails. Its risk is split among the assets as if they were lognormal."


def _carry(basket: Basket) -> tuple[float, np.ndarray]:
    """Its one rate, and its yields."""
    basket.equities.check_flat(arg("basket"))
    return float(np.asarray(basket.equities.rate)), np.asarray(basket.equities.dividend)


def observe_given_basket(
    *, basket: Path | Basket, shares: Number | None = None, horizon: Term | None = None
) -> Observations:
    """A basket whose parameters are all given."""
    names = None
    if not isinstance(basket, Basket):
        basket, names = _read_basket(record("basket", as_name("basket", basket), shown=str))
        record("rate", _carry(basket)[0], "the file", as_rate)
    held, years = units_and_horizon(shares, horizon)
    equities = basket.equities
    rate, dividend = _carry(basket)
    return Observations(
        kind="basket",
        horizon=years,
        assets=names or tuple(f"asset {at + 1}" for at in range(basket.weights.size)),
        spot=np.asarray(equities.spot),
        dividend=dividend,
        rate=rate,
        account=Account.of_shares({"the basket": held}),
        weights=np.asarray(basket.weights),
        model=basket,
    )


def _read_basket(path: str) -> tuple[Basket, tuple[str, ...] | None]:
    settings = read_settings(path, ("weights", "spot", "vol", "corr", "rate"), ("names", "drift", "dividend"))
    try:
        numbers = {name: np.asarray(x, dtype=float) for name, x in settings.items() if name != "names"}
        for name, value in numbers.items():
            if value.ndim > {"rate": 0, "corr": 2}.get(name, 1):
                raise ValueError(f"{name} has too many brackets")
            _UNITS.get(name, FINITE).check(name, value)
        weights, spot = np.atleast_1d(numbers.pop("weights")), numbers.pop("spot")
        spot = spot if spot.ndim else np.full(weights.size, spot)
        names = tuple(map(str, settings["names"])) if "names" in settings else None
        if names is not None and len(names) != weights.size:
            raise ValueError(f"names has {len(names)} entries, but there are {weights.size} weights")
        terms: dict[str, Any] = {"drift": numbers["rate"]} | numbers
        return Basket(Equities(spot, **terms), weights), names
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None


def observe_basket(
    *,
    weights: Any,
    history: Histories | None = None,
    spot: BySymbol | None = None,
    shares: Number | None = None,
    horizon: Term | None = None,
    as_of: Day | None = None,
    lookback: Term | None = None,
    rate: Number | None = None,
    curve: Any = None,
    rates: str | None = None,
    dividend: Number | None = None,
) -> Observations:
    """A basket of some of the assets in a history. One unit of it is worth the spot, by default 100."""
    if not (everything := load_histories(history)):
        raise ValueError(f"{arg('weights')} needs the assets' {arg('history')}")
    by_name = _read_weights(weights, available := [one.name for one in everything])
    series, missing = find_histories(everything, by_name)
    if missing:
        raise ValueError(f"{arg('history')} has no {listed(missing)}; it has {listed(available)}")
    if (total := (parts := LONG.enforce(arg("weights"), np.array(list(by_name.values())))).sum()) <= 0:
        raise ValueError(f"{arg('weights')} are all zero, but something must be held")
    if not np.isclose(total, [1, 100], rtol=1e-3).any():
        note(f"the weights sum to {total:g}, and are scaled to shares of the basket's value")
    sample = sample_of(series, as_date("as_of", as_of), as_years("lookback", lookback), mend=True)
    known, (held, years) = Known.read(rate, curve, rates, dividend), units_and_horizon(shares, horizon)
    return Observations(
        kind="basket",
        as_of=sample.dates[-1],
        horizon=years,
        assets=tuple(one.name if one.named else name for one, name in zip(series, by_name)),
        spot=np.full(parts.size, given_or("spot", as_number("spot", spot, positive=True), 100.0)),
        rate=known.rate_to(sample.dates[-1], years),
        dividend=np.full(parts.size, given_or("dividend", known.dividend, 0.0, shown=as_rate)),
        account=Account.of_shares({"the basket": held}),
        history=sample,
        weights=parts / total,
    )


def _read_weights(given: Any, available: list[str]) -> dict[str, float]:
    """The weights by symbol: from holdings, a dictionary, a list, or text."""
    given = os.fspath(given) if isinstance(given, os.PathLike) else given
    is_path = isinstance(given, str) and (os.path.exists(given) or re.search(r"\.[a-z]{3,4}$", given))
    if is_path or is_frame(given) or isinstance(given, Account):
        return _weights_in(load_account(given))
    if not isinstance(given, str) and hasattr(given, "items"):
        names, numbers = [str(name) for name, _ in given.items()], [x for _, x in given.items()]
    elif not isinstance(given, str):
        names, numbers = available, list(np.atleast_1d(np.asarray(given, object)))
    elif given == "equal":
        return dict.fromkeys(available, 1 / len(available))
    elif "=" in given:
        parts = [
            x.rpartition("=") for x in re.split(r"\s*;\s*|\s*,\s*(?=[^,;=]*[A-Za-z^][^,;=]*=)", given.strip())
        ]
        names, numbers = [name.strip() for name, _, _ in parts], [number for _, _, number in parts]
    else:
        names, numbers = available, re.split(r"\s*;\s*|,?\s+|,", given.strip())
    if len(set(names)) != len(numbers) or not all(names) or not names or any(x is None for x in numbers):
        raise ValueError(
            f"{arg('weights')} is {given!r}, but must be like A=60%,B=40%, or one number for each of "
            f"{listed(available)}"
        )
    return {name: as_number("weights", number) for name, number in zip(names, numbers)}


def _weights_in(account: Account) -> dict[str, float]:
    """The values of an account's shares, or their quantities if some have no price."""
    priced = not np.isnan(account.price).any()
    if any("strike" in one for one in account.positions):
        raise ValueError(
            f"{account.source} has options, which a basket cannot hold; give it as {arg('holdings')}"
        )
    if priced and len(spelt := sorted({one["currency"] for one in account.positions} - {None})) > 1:
        raise ValueError(
            f"{account.source} has prices in {listed(spelt)}, which cannot be added up; give "
            f"{arg('weights')} as shares of value, or the file as {arg('holdings')} with {arg('currency')} "
            f"and {arg('fx')}"
        )
    return dict(zip(account.symbols, account.quantity * (account.price if priced else 1)))


def fit_basket(
    observed: Observations,
    *,
    model: str | None = None,
    drift: Number | None = None,
    vol: BySymbol | None = None,
    view: str | Sequence[str] | None = None,
) -> Estimate:
    """Jointly lognormal assets; or under the model "market", the basket as one stock with fat tails."""
    name, sample, names = choose_model(model, "market", "lognormal"), observed.history, observed.assets
    assert sample is not None
    if name == "lognormal":
        refuse(f"to a basket under {arg('model', name)}", view=view)
    terms: Any = {"spot": observed.spot, "rate": observed.rate, "dividend": observed.dividend[0]}
    growth = drift_of(drift, sample, observed.rate, observed.dividend[0])
    equities = fit_equities(sample.returns, drift=growth, per_year=sample.per_year, **terms)
    record("vols and correlations", None, sample.source, "forecast; shrunk" if name == "market" else "shrunk")
    vols = (
        forecast_vol(sample.returns, observed.horizon, sample.per_year) if name == "market" else equities.vol
    )
    (views := read_views(vol, view, names)).record_vols(names)
    equities = dataclasses.replace(equities, vol=[views.vols.get(at, one) for at, one in enumerate(vols)])
    basket = Basket(equities, observed.weights)
    found = Estimate(
        name=name,
        market=basket,
        holding=mark(observed),
        assumptions=(LOGNORMAL,),
        vols=compare_vols(observed, equities.vol),
        lognormal=basket,
    )
    if name == "lognormal":
        return found
    laws = (_FAT, POOLED) if views.tails else (_FAT,)
    worth = equities.spot * basket.weights
    past = past_forecast(sample.returns @ (worth / worth.sum()), observed.horizon, sample.per_year)
    market = _as_one_stock(basket, observed.horizon, views, past)
    return dataclasses.replace(found, market=market, assumptions=laws)


def _as_one_stock(basket: Basket, horizon: float, views: Views, past: Forecast) -> MixtureStock:
    """A stock with fat tails that has the basket's mean, its forward, and the vol of its parts together."""
    equities, worth = basket.equities, basket.equities.spot * basket.weights
    if any(view.asset is not None for view in views.tails) and worth.size > 1:
        raise ValueError(f"a chance in {arg('view')} must be of the whole basket, so it names no asset")
    shares = worth / worth.sum()
    drift = float(np.log(np.sum(shares * np.exp(equities.drift * horizon)))) / horizon
    vol = float((shares * equities.vol) @ equities.corr @ (shares * equities.vol)) ** 0.5
    whole = Views({0: views.vols[None]} if None in views.vols else {}, views.tails)
    plain = Stock(
        worth.sum(), drift, whole.vols.get(0, vol), equities.rate, np.asarray(equities.dividend).item()
    )
    stock = shaped(plain, past.stretched(vol), horizon, whole)
    record("basket's vol", stock.vol, Argument("view") if any(whole) else "its assets'", as_rate)
    return stock
