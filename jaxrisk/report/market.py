"""What is held and the market that it is in, as several answers describe them."""

from typing import Any

import numpy as np

from jaxrisk.estimation.estimate import Estimate
from jaxrisk.estimation.market_model import MarketModel
from jaxrisk.estimation.snapshot import Snapshot
from jaxrisk.files.dated import years_to
from jaxrisk.files.models import MODELS, describe_model
from jaxrisk.markets.carry import flat
from jaxrisk.measures import Measure, usual_level
from jaxrisk.messages import amount, counted, figure, percent
from jaxrisk.report.page import Page, Section

_MOST_VOLS = 12


def measure_name(measure: Measure) -> str:
    """A measure as people name it, such as "ES 95%"."""
    level = getattr(measure, "level", None)
    return type(measure).__name__ if level is None else f"{type(measure).__name__} {100 * float(level):g}%"


def subject_of(model: MarketModel) -> str:
    """What is held, as a sentence names it."""
    snapshot, holding = model.snapshot, model.holding
    shares = holding.book.shares
    if snapshot.kind == "basket":
        return f"a basket of {len(snapshot.assets)} assets"
    if snapshot.kind == "bonds":
        bonds = counted(len(snapshot.bonds), "bond") if is_book(snapshot) else snapshot.bonds[0].name
        return f"{amount(100 * shares[0])} face of {bonds}"
    if snapshot.kind == "account":
        held = counted(len(holding.lines) + len(holding.options), "holding")
        currency = f" {snapshot.currency}" if "currency" in snapshot.inputs else ""
        return (
            f"a portfolio of {held}{' and cash' if holding.cash else ''} worth "
            f"{amount(holding.value)}{currency}"
        )
    if shares[0] == 1:
        return snapshot.assets[0]
    return f"{figure(abs(shares[0]))} shares of {snapshot.assets[0]}{' sold short' if shares[0] < 0 else ''}"


def is_book(snapshot: Snapshot) -> bool:
    """Whether its bonds came from a file, and not from one bond's typed terms."""
    return snapshot.assets == ("the book",)


def market_data(model: MarketModel, measure: Measure) -> dict[str, Any]:
    """The figures that describe the holding, the market and the measure, for programs."""
    snapshot, data = model.snapshot, dict[str, Any](value=model.holding.value)
    if snapshot.kind == "account":
        data |= {name: getattr(snapshot, name) for name in ("assets", "spot", "rate", "as_of")}
    elif snapshot.kind == "basket":
        data |= {"spot": snapshot.spot @ snapshot.weights, "assets": snapshot.assets}
    elif snapshot.kind == "bonds":
        data |= {"as_of": snapshot.as_of} | described(model.market.model)
    else:
        stock = model.lognormal or model.market
        fields = {name: getattr(stock, name, None) for name in ("spot", "drift", "vol", "rate", "dividend")}
        data |= {name: None if callable(x) else flat(x, snapshot.horizon) for name, x in fields.items()}
        if snapshot.chains:
            years = years_to(snapshot.expiry, snapshot.as_of)
            forward = snapshot.spot[0] * np.exp((snapshot.rate - snapshot.dividend[0]) * years)
            data |= {"forward": forward, "as_of": snapshot.as_of}
    kind = type(measure).__name__.lower()
    return data | {"horizon": snapshot.horizon, "measure": kind, "level": float(usual_level(measure))}


def described(model: Any) -> dict[str, Any]:
    """A model's name, and its parameters if it is of a kind that can be saved."""
    if type(model) in MODELS.values():
        return describe_model(model)
    return {"model": type(model).__name__, "parameters": {}}


def model_section(model: Any) -> Section:
    """A model's parameters."""
    rows = [
        [name.replace("_", " "), ", ".join(f"{x:.6g}" for x in np.atleast_1d(value))]
        for name, value in described(model)["parameters"].items()
    ]
    return Section("The model", table=[["parameter", "value"], *rows])


def add_vols(page: Page, model: Estimate) -> None:
    """Each asset's assumed, implied and historical vol. Of many assets, those with a chain come first."""
    if shown := sorted(model.vols, key=lambda row: np.isnan(row.implied))[:_MOST_VOLS]:
        table = [["", "assumed", "implied, at the money", "historical"]]
        table += [[asset, *map(percent, vols)] for asset, *vols in shown]
        text = [f"The JSON has the other {len(model.vols) - len(shown)}."] if model.vols[_MOST_VOLS:] else []
        page.add(Section("Volatility", text, table), vols=model.vols)
