"""A hedging question, as any of `jaxrisk hedge`'s inputs pose it."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.cli.typed import Typed
from jaxrisk.files.chain import Chain
from jaxrisk.markets.equities import Basket, Equities
from jaxrisk.markets.stock import Stock
from jaxrisk.options import Puts
from jaxrisk.report.page import Section, percent


class Listing(NamedTuple):
    """The listed puts on offer, one entry each, and what bounds the order."""

    puts: Puts
    symbol: np.ndarray
    expiry: np.ndarray
    call_bids: np.ndarray
    terms: dict[str, Any]  # lot, fee, limit and cap, as `listed_puts` takes them
    chains: list[Chain]


@dataclasses.dataclass
class Case:
    """Money is for the whole position. Without a `listing`, puts are priced by the market itself."""

    subject: str  # what is held, as a sentence names it
    market: Any
    horizon: float
    shares: Any
    value: float
    names: list[str]  # of the market's assets
    others: Callable[[], dict[str, Any]]  # the market under other assumptions, by name
    at_drift: Callable[[float], Any] | None = None
    listing: Listing | None = None
    fresh: Any = None  # scenarios that the optimiser does not see
    history: tuple[np.ndarray, np.ndarray] | None = None  # dates, and prices [date, asset]
    assumptions: list[str] = dataclasses.field(default_factory=list)
    data: dict[str, Any] = dataclasses.field(default_factory=dict)
    describe: Callable[[Any], tuple[list[Section], dict[str, Any]]] | None = None  # more about the result


class Hedged(NamedTuple):
    """An answer: so much of each put on offer."""

    puts: Puts
    quantity: np.ndarray
    cost: float
    risk: float
    unhedged_risk: float
    action: str  # the recommendation's first sentence
    sections: list[Section]
    data: dict[str, Any]


def limits(typed: Typed, case: Case, default: float | None = None) -> dict[str, Any]:
    """The budget and the risk limit, in money."""
    budget, max_risk = typed.number("budget", least=0, of=case.value), typed.number("max_risk", of=case.value)
    if budget is None and max_risk is None and default is not None:
        budget = default * case.value
    for name, value in (("budget", budget), ("max_risk", max_risk)):
        if value is not None:
            typed.use(name, value, f"default, {percent(default or 0, 0)} of the position")
    return {"budget": budget, "max_risk": max_risk}


def moved(market: Any, *, drift: Any = 0.0, vol: float = 1.0, corr: float = 0.0) -> Any:
    """A lognormal market with drift added, vols scaled, and correlations moved towards 1 or 0."""
    if isinstance(market, Basket):
        return Basket(moved(market.equities, drift=drift, vol=vol, corr=corr), market.weights)
    changes = {"drift": market.drift + drift, "vol": market.vol * vol}
    if isinstance(market, Equities):
        changes["corr"] = market.corr + abs(corr) * (
            (1 if corr > 0 else np.eye(len(market.corr))) - market.corr
        )
    return dataclasses.replace(market, **changes)


def other_lognormals(market: Any) -> dict[str, Any]:
    """The usual doubts about a lognormal market."""
    changes: dict[str, Any] = {
        "drift +4%": {"drift": 0.04},
        "drift -4%": {"drift": -0.04},
        "vol × 0.8": {"vol": 0.8},
        "vol × 1.25": {"vol": 1.25},
    }
    if not isinstance(market, Stock) and getattr(market, "equities", market).spot.size > 1:
        changes |= {"correlations halfway to 1": {"corr": 0.5}, "correlations halved": {"corr": -0.5}}
    return {name: moved(market, **change) for name, change in changes.items()}
