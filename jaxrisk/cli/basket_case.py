"""A basket, from a TOML file of parameters or from a wide history and weights."""

import os
import re
from typing import Any

import numpy as np

from jaxrisk.cli import histories
from jaxrisk.cli.case import Case, moved, other_lognormals
from jaxrisk.cli.runtime import note
from jaxrisk.cli.typed import Typed
from jaxrisk.core.checks import FINITE, Rule
from jaxrisk.files.errors import listed
from jaxrisk.files.holdings import holdings_from
from jaxrisk.files.settings import read_settings
from jaxrisk.files.table import read_one
from jaxrisk.fitting.returns import fit_equities
from jaxrisk.hedging.contributions import risk_contributions
from jaxrisk.markets.curve import RATE
from jaxrisk.markets.equities import LONG, Basket, Equities
from jaxrisk.report.page import Section, amount, percent, term

_UNITS = dict.fromkeys(("rate", "drift", "dividend"), RATE) | {"vol": Rule(lambda x: x <= 3, RATE.allowed)}


def basket_case(typed: Typed) -> Case:
    """So many units of a basket, with puts on the whole."""
    basket, names, past = (
        _from_file(typed, typed.flags.basket) if typed.flags.basket else _from_history(typed)
    )
    equities, shares = basket.equities, typed.use("shares", typed.number("shares", 1.0, positive=True))
    horizon, worth = (
        typed.use("horizon", typed.term("horizon", 1.0), shown=term),
        equities.spot * basket.weights,
    )

    def describe(_: Any) -> tuple[list[Section], dict[str, Any]]:
        parts = shares * np.asarray(risk_contributions(basket, typed.measure()[0], horizon=horizon))
        vols = np.broadcast_to(equities.vol, worth.shape)
        rows = [
            [name, percent(w / worth.sum()), percent(vol), amount(part), percent(part / parts.sum())]
            for name, w, vol, part in zip(names, worth, vols, parts)
        ]
        table = [["asset", "weight", "vol", "risk", "share of risk"], *rows]
        return [Section("Each asset's part in the unhedged risk", table=table)], {
            "contributions": dict(zip(names, parts))
        }

    return Case(
        f"a basket of {len(names)} assets",
        basket,
        horizon,
        shares,
        shares * float(worth.sum()),
        ["the basket"],
        others=lambda: other_lognormals(basket),
        at_drift=lambda drift: moved(basket, drift=drift - equities.drift),
        history=past,
        assumptions=["The assets are jointly lognormal."],
        data={"spot": worth.sum(), "assets": names},
        describe=describe,
    )


def _from_file(typed: Typed, path: str) -> tuple[Basket, list[str], None]:
    typed.refuse(
        "history weights spot vol drift rate dividend", "with --basket, whose file has the parameters"
    )
    settings = read_settings(path, ("weights", "spot", "vol", "corr", "rate"), ("names", "drift", "dividend"))
    try:
        numbers = {
            name: np.asarray(value, dtype=float) for name, value in settings.items() if name != "names"
        }
        for name, value in numbers.items():
            if value.ndim > {"rate": 0, "corr": 2}.get(name, 1):
                raise ValueError(f"{name} has too many brackets")
            _UNITS.get(name, FINITE).check(name, value)
        weights = np.atleast_1d(numbers.pop("weights"))
        spot = numbers.pop("spot")
        spot = spot if spot.ndim else np.full(weights.size, spot)
        basket = Basket(Equities(spot, **{"drift": numbers["rate"]} | numbers), weights)
        names = [str(name) for name in settings.get("names", (f"asset {i + 1}" for i in range(weights.size)))]
        if len(names) != weights.size:
            raise ValueError(f"names has {len(names)} entries, but there are {weights.size} weights")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None
    typed.use("basket", path, shown=str)
    typed.use_rate("rate", float(numbers["rate"]), "the file")
    return basket, names, None


def _weights(typed: Typed, text: str, available: list[str]) -> dict[str, float]:
    if os.path.exists(text) or re.search(r"\.[a-z]{3,4}$", text):
        holdings = read_one(text, typed.dialect, lambda rows: holdings_from(rows, typed.dialect))
        priced = not np.isnan(holdings.price).any()
        return dict(zip(holdings.symbols, holdings.quantity * (holdings.price if priced else 1)))
    if text == "equal":
        return dict.fromkeys(available, 1 / len(available))
    parts = [
        part.rpartition("=")
        for part in re.split(
            r"\s*;\s*|\s*,\s*(?=[^,;=]*[A-Za-z^][^,;=]*=)" if "=" in text else r"\s*;\s*|,?\s+|,",
            text.strip(),
        )
    ]
    names = [name.strip() for name, _, _ in parts] if "=" in text else available
    if len(set(names)) != len(parts) or not all(names):
        raise ValueError(
            f"--weights is {text!r}, but must be like A=60%,B=40%, or one number for each of "
            f"{listed(available)}"
        )
    return {name: typed.parse("weights", number) for name, (_, _, number) in zip(names, parts)}


def _from_history(typed: Typed) -> tuple[Basket, list[str], Any]:
    typed.refuse("vol", "to a basket, whose vols come from the history")
    everything = histories.load(typed, typed.flags.history)
    if not everything:
        raise ValueError("--weights needs the assets' --history")
    weights = _weights(typed, typed.flags.weights, [one.name for one in everything])
    series, missing = histories.find_all(everything, weights)
    if missing:
        raise ValueError(
            f"--history has no {listed(missing)}; it has {listed([one.name for one in everything])}"
        )
    shares = np.array(list(weights.values()))
    LONG.check("--weights", shares)
    if shares.sum() <= 0:
        raise ValueError("--weights are all zero, but something must be held")
    if not np.isclose(shares.sum(), [1, 100], rtol=1e-3).any():
        note(f"the weights sum to {shares.sum():g}, and are scaled to shares of the basket's value")
    found = histories.sample(typed, series, typed.day("as_of"))
    spot = typed.use("spot", typed.number("spot", 100.0, positive=True))
    rate, dividend = (typed.use_rate(name, typed.rate(name, 0.0)) for name in ("rate", "dividend"))
    drift = histories.drift_of(typed, found, rate, dividend, series)
    typed.used["vols and correlations"] = (None, "shrunk", found.source)
    equities = fit_equities(
        found.returns,
        spot=np.full(shares.size, spot),
        drift=drift,
        rate=rate,
        dividend=dividend,
        per_year=found.per_year,
    )
    return (
        Basket(equities, shares / shares.sum()),
        [one.name if one.named else name for one, name in zip(series, weights)],
        found.past,
    )
