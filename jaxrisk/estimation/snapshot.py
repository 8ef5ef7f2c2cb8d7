"""`Snapshot`: the market on one date, and what is held in it."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

from jaxrisk.core.checks import check_kind
from jaxrisk.estimation.account import observe_account
from jaxrisk.estimation.assets import Positions, load_account, without
from jaxrisk.estimation.basket import observe_basket, observe_given_basket
from jaxrisk.estimation.bonds import observe_bonds
from jaxrisk.estimation.chains import Chains, load_chains, settle_dates
from jaxrisk.estimation.forwards import Known, given_spots
from jaxrisk.estimation.histories import Histories, load_histories
from jaxrisk.estimation.observations import Observations
from jaxrisk.estimation.step import step, summary
from jaxrisk.estimation.stock import observe_market, observe_quoted_stock, observe_stock
from jaxrisk.estimation.vix import is_vix
from jaxrisk.files.arguments import as_count, as_date, as_number, as_years, given_among, refuse, taken_by
from jaxrisk.files.curves import CurveQuotes
from jaxrisk.files.dialect import DIALECT
from jaxrisk.files.holdings import Account
from jaxrisk.files.models import describe_model, load_dated_model
from jaxrisk.files.types import BySymbol, Columns, Day, Number, Path, Source, Term
from jaxrisk.files.vols import VolQuotes
from jaxrisk.markets.base import AnyMarket, Market
from jaxrisk.markets.curve import Curve
from jaxrisk.markets.equities import Basket
from jaxrisk.markets.short_rates import ShortRate
from jaxrisk.messages import Input, Note, arg, given_or, listed, record

BOND_TERMS = {"coupon", "maturity", "frequency", "day_count", "face", "price", "yield_"}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Snapshot(Observations):
    """The market on one date, and what is held in it. Change a field with `dataclasses.replace`.

    Attributes:
        kind: what is held: "stock", "account", "basket" or "bonds".
        as_of: the date, or None where nothing gives one.
        horizon: in years.
        assets: their names. The next two have an entry each, in the book's currency.
        spot: today's prices.
        dividend: the yields.
        rate: to the horizon, continuously compounded.
        account: the positions.
        history: log `returns` [day, asset] in the lookback, of all but the zeros, and their `dates`; or None.
        chains: the options, each in its own currency.
        expiry: at which the forwards are read, and of the options on offer.
        revalue: whether all the options that last until the horizon are on offer instead.
        lot: the contract size, if it was given.
        min_open_interest: options with less are not on offer.
        currency: the book's, if it is known.
        units: what one of each asset's own currency is worth in it.
        pays_in: as in `Scenarios`.
        kinds: of an account's assets: "stock", "currency", "index future", "future", "vix", or "zero", for
            the zero-coupon bonds that its bonds are mapped to.
        terms: in years: until each of those on the VIX settles, or from the horizon until a zero pays.
        links: by symbol, the `asset` that stands for a future, or for whatever else has none by its name.
        futures: those that an order may trade, as positions.
        weights: the units of each asset in a basket.
        bonds: each bond's `name`, `terms`, `face` and clean `price`.
        rates: for bonds: the `curve`, the quotes of `vols`, and earlier `days` with their `zero_rates`.
        model: one that was given whole, as a saved model or a basket's file is.
        inputs: the `value` and the `source` of everything that was settled.
        notes: what had to be assumed or left out, and any warnings.

    Example:
        >>> snapshot = jr.Snapshot.read(chain="examples/acme_options.csv", shares=1000, horizon="6m")
        >>> print(snapshot.expiry, snapshot.inputs["spot"].source)
        2025-12-19 the chain
    """

    inputs: Mapping[str, Input]
    notes: tuple[Note, ...]

    @classmethod
    def read(
        cls,
        holdings: Positions | None = None,
        chain: Chains | None = None,
        history: Histories | None = None,
        curve: Source | CurveQuotes | Curve | None = None,
        *,
        horizon: Term | None = None,
        as_of: Day | None = None,
        lookback: Term | None = None,
        shares: Number | None = None,
        spot: BySymbol | None = None,
        rate: Number | None = None,
        dividend: Number | None = None,
        expiry: Day | None = None,
        revalue: bool = False,
        lot: Number | None = None,
        min_open_interest: Number | None = None,
        proxy: BySymbol | None = None,
        currency: str | None = None,
        fx: Histories | None = None,
        foreign_rate: BySymbol | None = None,
        exclude: str | Sequence[str] | None = None,
        future: BySymbol | None = None,
        as_account: bool = False,
        weights: BySymbol | Source | Account | None = None,
        basket: Path | Basket | None = None,
        coupon: Number | None = None,
        maturity: Day | Term | None = None,
        frequency: Number | None = None,
        day_count: str | None = None,
        face: Number | None = None,
        price: Number | None = None,
        yield_: Number | None = None,
        vols: Source | VolQuotes | None = None,
        caplets: str | None = None,
        model: Path | AnyMarket | ShortRate | None = None,
        vol_kind: str | None = None,
        rates: str | None = None,
        column: Columns | None = None,
        decimal: str | None = None,
        date_order: str | None = None,
        sheet: str | None = None,
    ) -> "Snapshot":
        """Read the files, and settle every input that a model rests on.

        The arguments are as in `hedge`. With `as_account`, bonds alone are read as `risk` reads them.
        """
        given = given_among(
            {name: value for name, value in locals().items() if name not in ("cls", *DIALECT)}
        )
        with step(decimal, date_order, sheet, column) as log:
            observed = _observe(given)
        fields = {field.name: getattr(observed, field.name) for field in dataclasses.fields(observed)}
        return cls(**fields, inputs=log.inputs, notes=tuple(log.notes))

    def __repr__(self) -> str:
        return summary(f"Snapshot of {listed(self.assets)}", self.inputs, self.notes)


def names_a_model(model: Any) -> bool:
    """Whether the argument `model` is a name, such as "garch", and not a file or an object."""
    return isinstance(model, str) and not (model.lower().endswith(".json") or os.path.isfile(model))


def _observe(given: dict[str, Any]) -> Observations:
    """Tell what kind of holding is described, and read it. An argument that it would ignore is refused."""
    model, model_day = given.pop("model", None), None
    if isinstance(model, str | os.PathLike):
        model, model_day = load_dated_model(model)
        record("model", describe_model(model)["model"], shown=str)
    elif model is not None:
        check_kind("model", model, AnyMarket, ShortRate)
    account = load_account(given.pop("holdings")) if "holdings" in given else None
    if account is not None:
        account = without(account, given.pop("exclude", None))
    if not given.pop("as_account", False) and "chain" not in given and _are_bonds(given, account, model):
        if not isinstance(model, ShortRate | None):
            raise ValueError(f"{arg('model')} is a model of a stock, but a bond needs one of interest rates")
        terms = {name: given.pop(name) for name in BOND_TERMS & given.keys()}
        return observe_bonds(
            account, terms, model_day, model=model, **taken_by(observe_bonds, given, "to a bond")
        )
    if isinstance(model, ShortRate):
        raise ValueError(f"{arg('model')} is a model of interest rates, but a chain needs one of a stock")
    if model is not None:
        refuse(
            "to a model that has its own", **{name: given.get(name) for name in ("rate", "curve", "dividend")}
        )
    if account is not None or "chain" in given:
        reason = f"with {arg('chain')} or {arg('holdings')}"
        return dataclasses.replace(
            _observe_listed(account, **taken_by(_observe_listed, given, reason)), model=model
        )
    if isinstance(model, Basket) or "basket" in given:
        refuse(f"with {arg('basket')}, which is a model", model=model if "basket" in given else None)
        reason = "to a basket whose parameters are given"
        return observe_given_basket(**taken_by(observe_given_basket, {"basket": model} | given, reason))
    if isinstance(model, Market):
        taken = taken_by(observe_market, given, "to a model that has its own parameters")
        return dataclasses.replace(observe_market(model=model, **taken), model=model)
    if model is not None:
        raise ValueError(f"a joint {arg('model')} needs {arg('holdings')}, to say what is held")
    observe = observe_basket if "weights" in given else observe_stock
    return observe(**taken_by(observe, given, f"without {arg('chain')}"))


def _are_bonds(given: Mapping[str, Any], account: Account | None, model: Any) -> bool:
    if isinstance(model, ShortRate) or given.keys() & {*BOND_TERMS, "vols", "caplets"}:
        return True
    if account is None:
        return "curve" in given and not given.keys() & {"history", "spot", "basket"}
    only_bonds = all(one["kind"] in ("bond", "cash") for one in account.positions)
    return "curve" in given and (only_bonds or "history" not in given)


def _observe_listed(
    account: Account | None,
    *,
    chain: Chains | None = None,
    history: Histories | None = None,
    curve: Any = None,
    horizon: Term | None = None,
    as_of: Day | None = None,
    lookback: Term | None = None,
    shares: Number | None = None,
    spot: BySymbol | None = None,
    rate: Number | None = None,
    dividend: Number | None = None,
    expiry: Day | None = None,
    revalue: bool = False,
    lot: Number | None = None,
    min_open_interest: Number | None = None,
    rates: str | None = None,
    proxy: BySymbol | None = None,
    currency: str | None = None,
    fx: Histories | None = None,
    foreign_rate: BySymbol | None = None,
    future: BySymbol | None = None,
) -> Observations:
    """An account, or one stock that has a chain. The account picks among the chains in one file."""
    held = [one.get("underlying", one["symbol"]) for one in account.positions] if account else []
    if not (chains := load_chains(chain, as_date("as_of", as_of), expiry, held)):
        refuse(f"without {arg('chain')}", expiry=expiry, revalue=revalue, min_open_interest=min_open_interest)
    dating = [one for one in chains if not is_vix(one.underlying or "")]  # the VIX has expiries of its own
    dates = settle_dates(dating or chains, expiry, horizon, revalue) if chains else None
    size = as_number("lot", lot, positive=True)
    market = Known.read(rate, curve, rates, dividend), load_histories(history), as_years("lookback", lookback)
    if account is not None:
        refuse(f"with {arg('holdings')}", shares=shares)
        today = {"as_of": as_of, "horizon": horizon, "spot": spot}
        sources = {"proxy": proxy, "currency": currency, "fx": fx, "foreign_rate": foreign_rate}
        sources |= {"future": future, "curve": curve, "rates": rates}
        found = observe_account(account, chains, dates, *market, **today, **sources)
    elif len(chains) > 1 or dates is None:
        raise ValueError(f"several chains need {arg('holdings')}, to say what is held")
    else:
        refuse(
            f"without {arg('holdings')}",
            currency=currency,
            fx=fx,
            proxy=proxy,
            foreign_rate=foreign_rate,
            future=future,
        )
        usual = size or chains[0].lot or 100.0
        if not (
            count := given_or("shares", as_number("shares", shares), usual, "default, one contract's worth")
        ):
            raise ValueError(
                f"{arg('shares')} is 0, but something must be held; a short position is negative"
            )
        found = observe_quoted_stock(chains[0], dates, *market, given_spots(spot).get(0), count)
    least = as_count("min_open_interest", min_open_interest, least=0)
    for name, value in given_among({"lot": size, "min_open_interest": least}).items():
        record(name, value)
    return dataclasses.replace(
        found, revalue=revalue and expiry is None, lot=size, min_open_interest=least or 0
    )
