"""From a job's arguments to the library's own objects: a measure, a device, a market model and a problem."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxrisk.core.batching import is_batch
from jaxrisk.estimation.market_model import MarketModel
from jaxrisk.estimation.snapshot import BOND_TERMS, Snapshot, names_a_model
from jaxrisk.files.arguments import (
    as_choice,
    as_count,
    as_decimal,
    as_level,
    as_number,
    by_asset,
    given_among,
    refuse,
    several,
    taken_by,
)
from jaxrisk.files.types import BySymbol, Number
from jaxrisk.laws.methods import NAMES
from jaxrisk.markets.bond import Bond
from jaxrisk.markets.equities import Basket
from jaxrisk.markets.stock import Stock
from jaxrisk.measures import ES, Measure, VaR
from jaxrisk.messages import amount, arg, as_rate, given_or, note, record, repeat
from jaxrisk.orders.desk import Desk
from jaxrisk.orders.feasible import with_upside
from jaxrisk.orders.offer import caps
from jaxrisk.orders.problem import Problem
from jaxrisk.portfolio.legs import STRUCTURES, USUAL_UPSIDE
from jaxrisk.report.market import measure_name

IS_EXAMPLE = "this is the built-in example; the help shows how to describe your own"
_DESCRIBING = {"holdings", "chain", "history", "spot", "vol"}
_DESCRIBING |= {"weights", "basket", "curve", "vols", "coupon", "maturity"}


def read_measure(measure: Measure | str | None, level: Number | None) -> Measure:
    """A measure that is given whole; or ES or VaR by name, at a level."""
    if isinstance(measure, Measure):
        refuse("to a measure that is given whole", level=level)
        if is_batch(measure):
            raise ValueError(f"{arg('measure')} is a batch, but one is needed here")
    elif not isinstance(measure, str | None):
        raise ValueError(
            f"{arg('measure')} is {measure!r}, but must be a name, or a Measure such as ES(0.99)"
        )
    source = "default" if measure is None else None
    if not isinstance(measure, Measure):
        measure = (VaR if as_choice("measure", measure, "es", "var", "cvar", "tvar") == "var" else ES)(
            as_level(level)
        )
    record("measure", measure_name(measure), source, str)
    return measure


def example_stock(parameters: Mapping[str, float], given: dict[str, Any]) -> Stock:
    """A command's built-in example. Any drift, rate or dividend is taken out of the arguments, and used."""
    named = None if given.pop("model", None) in (None, "lognormal") else True
    others = {name: given.get(name) for name in ("view", "curve", "vol_premium", "lookback", "as_of")}
    reason = f"to the built-in example; give a {arg('history')}, or {arg('spot')} and {arg('vol')}"
    refuse(reason, model=named, **others)
    note(IS_EXAMPLE)
    values = [record("spot", parameters["spot"], "the example")]
    for name in ("drift", "vol", "rate", "dividend"):
        value = as_decimal(name, given.pop(name, None))
        values.append(given_or(name, value, parameters.get(name, 0.0), "the example", as_rate))
    return Stock(**dict(zip(("spot", "drift", "vol", "rate", "dividend"), values)))


def model_from(given: Mapping[str, Any]) -> MarketModel:
    """Read a snapshot and fit its model, each with the arguments that are its own."""
    model, reading = given.get("model"), taken_by(Snapshot.read, given)
    fitting = taken_by(MarketModel.fit, given)
    if isinstance(model, MarketModel) and not given.keys() & _DESCRIBING:
        refuse(
            "to a MarketModel, which has its snapshot and its parameters",
            **reading | fitting | {"model": None},
        )
        repeat({**model.snapshot.inputs, **model.inputs}, [*model.snapshot.notes, *model.notes])
        return model
    if isinstance(model, MarketModel) and model.bonds:
        # The model stands for the quotes that it was fitted to.
        reading |= {"model": model.market.model, "vols": None}
        del fitting["model"]
    elif isinstance(model, MarketModel) or names_a_model(model):
        del reading["model"]
    else:
        fitting.pop("model", None)
    snapshot = Snapshot.read(**reading)
    if not snapshot.chains and snapshot.kind != "account":
        fitting.pop("seed", None)  # nothing is simulated but the price of a put
    if snapshot.kind != "bonds":
        fitting.pop("vol_kind", None)
    # The papers' methods are for sums of lognormals, so naming one asks for that model.
    if snapshot.kind == "basket" and snapshot.model is None and given.keys() & {"method", "seed"}:
        fitting.setdefault("model", "lognormal")
    return MarketModel.fit(snapshot, **fitting)


def describes_nothing(given: Mapping[str, Any]) -> bool:
    """Whether no argument says what is held or in which market, so that an example should stand in."""
    is_own_model = given.get("model") is not None and not names_a_model(given["model"])
    return not (is_own_model or given.keys() & (_DESCRIBING | BOND_TERMS))


def money_limits(
    model: MarketModel, budget: Number | None, max_risk: Number | None, sells: bool = False
) -> tuple[Any, Any]:
    """The budget and the risk limit, in money. Listed options need one, so they get a default."""
    size = model.holding.size
    spend = as_number("budget", budget, of=size)
    if spend is not None and spend < 0 and not sells:
        raise ValueError(
            f"{arg('budget')} is {budget}, but must be at least 0: the order sells nothing, and the account "
            "holds no option to close"
        )
    most = as_number("max_risk", max_risk, of=size)
    if spend is not None or (most is None and (model.snapshot.chains or model.snapshot.futures)):
        spend = given_or("budget", spend, 0.01 * size, "default, 1% of the position")
    return spend, None if most is None else record("max_risk", most)


def pose_put(
    model: MarketModel,
    measure: Measure,
    *,
    budget: Number | None = None,
    max_risk: Number | None = None,
    method: str | None = None,
    seed: Number | None = None,
) -> Problem:
    """One put at the model's price: at the papers' strike, or under a budget or a risk limit."""
    snapshot = model.snapshot
    if snapshot.kind == "account":
        raise ValueError(
            f"{arg('holdings')} needs at least one {arg('chain')} to choose from, or a {arg('future')}"
        )
    if snapshot.kind == "basket" and not isinstance(model.market, Basket):
        refuse(f"to a basket under {arg('model', 'market')}", method=method, seed=seed)
    if not isinstance(model.market, Basket | Bond):
        refuse("to one stock, which has a closed form", method=method, seed=seed)
    spend, most = money_limits(model, budget, max_risk)
    terms: Any = {"budget": spend} if most is None else {"max_risk": most}
    if method is not None:
        terms["method"] = record("method", as_choice("method", method, *NAMES), shown=str)
    terms["seed"] = as_count("seed", seed, least=0) or 0
    problem = Problem(model, measure, model.holding.book, horizon=snapshot.horizon, **terms)
    if most is not None and spend is not None and (cost := problem.solve().cost) > spend:
        raise ValueError(
            f"{arg('max_risk')} needs a budget of {amount(cost)}, but {arg('budget')} is {amount(spend)}"
        )
    return problem


def pose_order(
    model: MarketModel,
    measure: Measure,
    *,
    budget: Number | None = None,
    max_risk: Number | None = None,
    structure: str | None = None,
    upside: Number | None = None,
    fee: Number | None = None,
    limit: Number | None = None,
    cap: BySymbol | None = None,
    max_legs: Number | None = None,
    min_contracts: Number | None = None,
    strikes: str | Sequence[Number] | None = None,
    cover: Number | None = None,
    floor: Number | None = None,
    exact: bool = False,
    robust: bool = False,
) -> Problem:
    """Whole contracts from the snapshot's chains, within the budget or the risk limit."""
    snapshot, holding = model.snapshot, model.holding
    terms: dict[str, Any] = {"structure": as_choice("structure", structure, *STRUCTURES)}
    sells = terms["structure"] != "protect" or bool(holding.options)
    desk = Desk(
        as_count("max_legs", max_legs),
        as_count("min_contracts", min_contracts),
        _read_strikes(strikes),
        as_decimal("cover", cover, most=1),
        as_decimal("floor", floor, most=1),
        tidy=not exact,
    )
    is_collar = terms["structure"] == "collar"
    if floor is None or budget is not None or max_risk is not None:
        terms |= zip(("budget", "max_risk"), money_limits(model, budget, max_risk, sells))
    elif is_collar and upside is None:
        terms["budget"] = record("budget", 0.0, "default, for a collar with a floor")
    if not is_collar and not holding.options:
        refuse(f"without {arg('structure', 'collar')}", upside=upside)
    if upside is not None:
        terms["upside"] = record("upside", as_decimal("upside", upside, most=1, least=-0.5), shown=as_rate)
    terms |= {
        "fee": as_number("fee", fee, least=0) or 0.0,
        "cap": None if cap is None else _read_caps(cap, model),
    }
    if robust:
        is_linear = (
            snapshot.kind == "stock" and holding.book.shares[0] > 0 and terms["structure"] == "protect"
        )
        if not (measure.is_concave() or is_linear):
            raise ValueError(
                f"{arg('robust')} needs {arg('measure', 'es')} on a portfolio, a short or a structure, since "
                "VaR is not convex"
            )
        terms["other_markets"] = tuple(model.variants().values())
    shown = {"structure": structure, "fee": fee, "limit": limit, "cap": cap, "max_legs": max_legs}
    shown |= {"min_contracts": min_contracts, "strikes": strikes, "cover": cover, "floor": floor}
    for name, value in given_among(shown).items():
        record(name, ", ".join(map(str, several(value))), shown=str)
    problem = Problem(model, measure, snapshot.account, snapshot.chains, horizon=snapshot.horizon, **terms)
    problem = with_upside(problem.replace(desk=None if desk == Desk(tidy=False) else desk))
    if is_collar and upside is None:
        source = "default" if problem.upside == USUAL_UPSIDE else "the highest call that pays for the puts"
        record("upside", float(problem.upside), source, as_rate)
    if (contracts := as_count("limit", limit)) is None:
        return problem
    return problem.replace(
        limit=np.minimum(contracts * problem.lot, np.inf if problem.limit is None else problem.limit)
    )


def _read_strikes(strikes: str | Sequence[Number] | None) -> tuple[float, float] | None:
    """Two shares of the spot, of which text may leave one out."""
    if strikes is None:
        return None
    ends = (
        [end.strip() or None for end in strikes.split("..")] if isinstance(strikes, str) else several(strikes)
    )
    if len(ends) != 2:
        raise ValueError(f"{arg('strikes')} is {strikes!r}, but must be a range such as 70%..95%")
    low, high = (as_decimal("strikes", end, most=2, least=0) for end in ends)
    return low or 0.0, np.inf if high is None else high


def _read_caps(cap: BySymbol, model: MarketModel) -> np.ndarray:
    """The most shares to cover on each asset, from a notional for all chains or for one asset."""
    bare, named, size = [], {}, model.holding.size
    for entry in several(cap):
        if hasattr(entry, "items") or (isinstance(entry, str) and "=" in entry):
            named |= by_asset("cap", entry, model.snapshot.assets, "AMOUNT")
        else:
            bare.append(entry)
    named = {asset: as_number("cap", value, least=0, of=size) for asset, value in named.items()}
    return caps(model.snapshot, model.holding, as_number("cap", bare, least=0, of=size), named)
