"""`MarketModel`: the law of a snapshot's assets at its horizon."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jaxrisk.core.checks import check_kind
from jaxrisk.estimation.account import fit_account
from jaxrisk.estimation.basket import LOGNORMAL, fit_basket
from jaxrisk.estimation.bonds import fit_bonds
from jaxrisk.estimation.estimate import Estimate, compare_vols
from jaxrisk.estimation.histories import as_prices
from jaxrisk.estimation.holding import mark
from jaxrisk.estimation.observations import Observations
from jaxrisk.estimation.scenarios import DRIFT_SHIFTS, VOL_SCALES, scenario_vols
from jaxrisk.estimation.snapshot import Snapshot
from jaxrisk.estimation.step import step, summary
from jaxrisk.estimation.stock import fit_stock
from jaxrisk.estimation.zeros import curve_model
from jaxrisk.files.arguments import as_choice, given_among, taken_by
from jaxrisk.files.types import BySymbol, Number
from jaxrisk.markets.base import AnyMarket, Market
from jaxrisk.markets.bond import Bond
from jaxrisk.markets.carry import flat
from jaxrisk.markets.equities import Basket
from jaxrisk.markets.scenarios import Scenarios
from jaxrisk.markets.short_rates import ShortRate
from jaxrisk.markets.stock import Stock
from jaxrisk.messages import Input, Note, arg, counted, listed, repeat
from jaxrisk.portfolio.outcomes import outcomes_of

_PREMIUMS = (0.0, 0.02, 0.05, 0.08)  # over the rate: the drifts at which a hedge is solved again
_SAME_PRICE = 0.005  # the most by which a given model's spot may differ from the market's, as a share of it
_FITS = {
    "stock": (fit_stock, "to one stock"),
    "account": (fit_account, "to an account"),
    "basket": (fit_basket, "to a basket"),
    "bonds": (fit_bonds, "to a bond"),
}


class Past(NamedTuple):
    """Prices [date, asset] in the book's currency, and which moves [day, asset] are estimated."""

    dates: np.ndarray
    prices: np.ndarray
    estimated: np.ndarray


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MarketModel(Estimate):
    """The law of a snapshot's assets at its horizon. `Problem` and `hedge` take it in place of a market.

    Attributes:
        snapshot: what it was fitted to.
        name: such as "market", "garch" or "HullWhite".
        market: the `Market` or the `Scenarios`, for any solver.
        holding: the account as a `book`, its `value`, and the `size` that percentages are of.
        fresh: a second set of scenarios, on which an order is measured; None for a closed form.
        assumptions: in sentences.
        vols: for each `asset`, the vol that is `assumed`, beside the `implied` and the `historical` one.
        smile: the `expiry`, the `fit` and the `vol` of the smile behind one stock's law.
        lognormal: a basket's assets or a simulated stock, as lognormals on the same terms.
        simulation: what draws the scenarios.
        bonds: each bond's prices, yield and spread.
        inputs: the `value` and the `source` of what the fit settled.
        notes: what it had to assume, and any warnings.

    Example:
        >>> snapshot = jr.Snapshot.read(chain="examples/acme_options.csv", shares=1000, horizon="6m")
        >>> model = jr.MarketModel.fit(snapshot, view="vol 30%")
        >>> print(f"{model.market.law(snapshot.horizon).log_std() / snapshot.horizon**0.5:.0%}")
        30%
    """

    snapshot: Snapshot
    inputs: Mapping[str, Input]
    notes: tuple[Note, ...]

    @classmethod
    def fit(
        cls,
        snapshot: Snapshot,
        view: str | Sequence[str] | None = None,
        *,
        model: "str | AnyMarket | ShortRate | MarketModel | None" = None,
        drift: Number | None = None,
        vol: BySymbol | None = None,
        vol_premium: Number | None = None,
        scenarios: Number | None = None,
        seed: Number | None = None,
        vol_kind: str | None = None,
        reversion: Number | None = None,
        risk_price: Number | None = None,
    ) -> "MarketModel":
        """Fit the model that is named, by default "market", or adopt one that is given whole.

        The arguments are as in `hedge`.
        """
        given = given_among(
            {name: value for name, value in locals().items() if name not in ("cls", "snapshot")}
        )
        check_kind("snapshot", snapshot, Snapshot)
        fit, reason = _FITS[snapshot.kind]
        if isinstance(snapshot.model, Basket) and isinstance(model, str):
            if as_choice("model", model, "lognormal", "market") == "market":
                raise ValueError(
                    f"{arg('model', 'market')} needs {arg('history')} and {arg('weights')}; the assets of a "
                    f"{arg('basket')} are lognormal"
                )
            model = None
        if (model := snapshot.model if model is None else model) is not None:
            given["model"] = model
        if isinstance(model, MarketModel) or not (isinstance(model, str | None) or snapshot.kind == "bonds"):
            fit, reason = _adopt, "to a model that has its own parameters"
        with step() as log:
            found = fit(snapshot, **taken_by(fit, given, reason))
        fields = {field.name: getattr(found, field.name) for field in dataclasses.fields(Estimate)}
        return cls(**fields, snapshot=snapshot, inputs=log.inputs, notes=tuple(log.notes))

    def variants(self) -> dict[str, AnyMarket]:
        """The market under other drifts, vols, correlations and models, by name."""
        if self.simulation is not None:
            return dict(self.simulation.variants())
        market, found = self.market, {}
        if isinstance(market, Bond):
            return _bond_variants(market)
        parameters = market.equities if isinstance(market, Basket) else market
        for shift in DRIFT_SHIFTS if hasattr(parameters, "drift") else ():
            found[f"drift {shift:+.0%}"] = _replaced(
                market, drift=flat(parameters.drift, self.snapshot.horizon) + shift
            )
        for scale in VOL_SCALES if eqx.is_array(getattr(parameters, "vol", None)) else ():
            found[f"vol × {scale}"] = _replaced(market, vol=parameters.vol * scale)
        if isinstance(market, Basket) and (size := market.weights.size) > 1:
            found["correlations halfway to 1"] = _replaced(market, corr=(parameters.corr + 1) / 2)
            found["correlations halved"] = _replaced(market, corr=(parameters.corr + np.eye(size)) / 2)
        return found

    def at_other_drifts(self) -> dict[float, AnyMarket]:
        """A stock or a basket at some usual premiums over the rate, by its drift. Other markets have none."""
        parameters = self.market.equities if isinstance(self.market, Basket) else self.market
        if not (hasattr(parameters, "drift") and hasattr(parameters, "rate")):
            return {}
        drift, rate = (flat(getattr(parameters, name), self.snapshot.horizon) for name in ("drift", "rate"))
        drifts = [float(rate) + premium for premium in _PREMIUMS]
        return {x: _replaced(self.market, drift=np.full_like(drift, x)) for x in drifts}

    def past(self) -> Past | None:
        """The whole history's `dates`, the market's `prices` on them, and which moves are `estimated`."""
        if (snapshot := self.snapshot).history is None:
            return None
        (dates, prices), estimated = snapshot.history.past, snapshot.history.estimated
        estimated = np.zeros(prices[1:].shape, bool) if estimated is None else estimated
        if snapshot.weights is not None and not isinstance(self.market, Basket):
            growth = np.cumprod(np.append(1, (prices[1:] / prices[:-1]) @ snapshot.weights))
            return Past(dates, growth[:, None], np.asarray(estimated.any(axis=1))[:, None])
        if "zero" in snapshot.kinds:
            moves, guessed = curve_model(snapshot, forecast=False).past(
                snapshot, snapshot.terms[snapshot.are("zero")]
            )
            prices, estimated = np.hstack([prices, as_prices(moves)]), np.hstack([estimated, guessed])
        # An asset with foreign options is modelled in their currency.
        if (pays_in := snapshot.pays_in) is not None:
            prices = prices * np.where(pays_in < 0, 1, prices[:, pays_in])
            estimated = estimated | (pays_in >= 0) & estimated[:, pays_in]
        return Past(dates, prices, estimated)

    def __repr__(self) -> str:
        title = f"MarketModel {self.name!r} of {listed(self.snapshot.assets)}. {' '.join(self.assumptions)}"
        return summary(title.strip(), self.inputs, self.notes)


def _replaced(market: Any, **changes: Any) -> Any:
    """A market, or a basket's assets, with some parameters changed."""
    if isinstance(market, Basket):
        return Basket(dataclasses.replace(market.equities, **changes), market.weights)
    return dataclasses.replace(market, **changes)


def _bond_variants(bond: Bond) -> dict[str, Any]:
    model: Any = bond.model
    vols = [name for name in ("vol", "sigma", "eta") if hasattr(model, name)]
    changes = {f"vol × {x}": {name: getattr(model, name) * x for name in vols} for x in VOL_SCALES if vols}
    changes |= {f"risk price {shift:+}": {"risk_price": model.risk_price + shift} for shift in (0.2, -0.2)}
    return {name: _replaced(bond, model=_replaced(model, **x)) for name, x in changes.items()}


def _adopt(observed: Observations, *, model: AnyMarket | MarketModel) -> Estimate:
    """A model that is given whole, once it is seen to be of the snapshot's assets."""
    check_kind("model", model, AnyMarket, MarketModel)
    market, names = model.market if isinstance(model, MarketModel) else model, observed.assets
    market.check_horizon(observed.horizon)
    if observed.kind == "bonds" and isinstance(market, Bond):
        return fit_bonds(observed, model=market.model)
    expected = observed.spot if observed.weights is None else np.atleast_1d(observed.spot @ observed.weights)
    if market.asset_count() != expected.size:
        raise ValueError(
            f"{arg('model')} has {counted(market.asset_count(), 'asset')}, but must have these "
            f"{len(names)}, in order: {listed(names, 30)}"
        )
    for name, own, seen in zip(names, () if (spots := market.spot_prices()) is None else spots, expected):
        if abs(own / seen - 1) > _SAME_PRICE:
            raise ValueError(
                f"{arg('model')} prices {name} at {own:,.2f}, but the market does at {seen:,.2f}; fit it to "
                "today's "
                f"prices{f', with its assets in this order: {listed(names, 30)}' if names[1:] else ''}"
            )
    holding = mark(observed)
    if isinstance(model, MarketModel):
        repeat(model.inputs, model.notes)
        return dataclasses.replace(model, holding=holding)
    found = Estimate(name=type(market).__name__, market=market, holding=holding)
    if isinstance(market, Basket):
        return dataclasses.replace(found, assumptions=(LOGNORMAL,), lognormal=market)
    if isinstance(market, Market):
        if observed.kind == "account":
            raise ValueError(f"an account needs a joint {arg('model')}; for one stock, give {arg('shares')}")
        return dataclasses.replace(
            found, assumptions=("The price is lognormal.",) if type(market) is Stock else ()
        )
    first, second = (_as_scenarios(market, observed, seed) for seed in (0, 1))
    return dataclasses.replace(
        found, market=first, fresh=second, vols=compare_vols(observed, scenario_vols(first))
    )


def _as_scenarios(market: Any, observed: Observations, seed: int) -> Scenarios:
    if observed.pays_in is not None and not np.array_equal(getattr(market, "pays_in", ()), observed.pays_in):
        raise ValueError(
            f"foreign options need {arg('model')} to be Scenarios, with pays_in={observed.pays_in.tolist()}"
        )
    if isinstance(market, Scenarios):
        return market
    horizon, spot = observed.horizon, market.spot_prices()
    prices, probabilities = outcomes_of(market, horizon, np.ones(1), 0.95, seed=seed, most=2**16)
    rate = -np.log(market.discount(horizon)) / horizon
    dividend = rate - np.log(market.forward(horizon) / spot) / horizon
    return Scenarios(spot, prices, rate, horizon=horizon, dividend=dividend, probabilities=probabilities)
