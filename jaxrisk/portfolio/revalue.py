"""What listed options are worth at the horizon.

One that expires then pays its intrinsic value. A later one is valued by Black-Scholes, from the implied
volatility that its mid quote has today. That stays as it is, "sticky strike", unless the market has a
`vol_response`. An earlier one, which only a joint market takes, settles at its own day's price, which
`paths` gives, and the cash earns interest. An American option has the vol of its American price, and keeps
its premium for early exercise until it expires.

Concrete options are valued in NumPy, so that a job compiles nothing for each new number of them.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Integers, Matrix, Scalar, Vector, epsilon, library_for, tiny
from jaxrisk.core.checks import FINITE, number
from jaxrisk.core.internals import is_traced
from jaxrisk.core.programs import compiled
from jaxrisk.core.tuning import in_fixed_blocks, remembered
from jaxrisk.instruments.quotes import Listed, Quotes
from jaxrisk.markets.base import AnyMarket, JointMarket
from jaxrisk.markets.carry import Carried
from jaxrisk.numerics.black import implied_log_std, time_value
from jaxrisk.numerics.elementary import root_or_zero
from jaxrisk.numerics.roots import find_root, plain_root
from jaxrisk.pricing.american import listed_premium

SAME_DAY = 1e-6  # years
_SCORES = np.linspace(-5, 5, 161)  # of the forward over the strike, where the premium is tabled
_LEAST_EXCESS = 1e-5  # of the strike: an American price that is nearer its payoff says no more of the vol
_NARROWEST = 1e-3  # deviation of the log price, for that premium


class OptionTerms(NamedTuple):
    """What values each option at some date. From `growth` to `response`, the fields are None at expiry."""

    strike: Vector
    call: Flags
    growth: Vector = None  # of the forward
    discount: Vector = None
    log_std: Vector = None
    today: Vector = None  # the price at which `log_std` holds
    response: Vector = None  # how far that rises for each unit that the log price falls
    future: Flags = None  # whether it must be exercised
    american: Flags = None
    premiums: Matrix = None  # for early exercise, as `tabled` leaves them

    def take(self, chosen: Any) -> "OptionTerms":
        """The terms of the options at some indices, or of one."""
        found = jax.tree.map(lambda x: x[..., chosen], self._replace(premiums=None))
        return found if self.premiums is None else found._replace(premiums=self.premiums[chosen])

    def premium(self, spot: Scalar) -> Vector:
        """What early exercise adds. Time enters only through these terms, so it is taken as one year."""
        library = library_for(self, spot)
        rates = -library.log(self.discount), -library.log(self.discount * self.growth)
        found = listed_premium(self.call, spot, self.strike, 1.0, *rates, self.log_std.clip(_NARROWEST))
        return library.where(self.american & (self.log_std > 0), found, 0.0)

    def _spot_at(self, score: Vector) -> Vector:
        return self.strike / self.growth * library_for(self, score).exp(score * self.log_std.clip(_NARROWEST))

    @remembered
    def tabled(self) -> "OptionTerms":
        """With the premium at enough prices that many outcomes can be read between them."""
        return self._replace(premiums=self.premium(self._spot_at(_SCORES[:, None])).T)

    def _read_premium(self, spot: Scalar) -> Vector:
        """In straight lines, which is exact beyond the table. A vol that has moved keeps its scores."""
        library, step = library_for(self, spot), _SCORES[1] - _SCORES[0]
        log_std = self.log_std.clip(_NARROWEST)
        moneyness = library.maximum(spot, tiny()) * (self.growth / self.strike)
        cell = ((library.log(moneyness) / log_std - _SCORES[0]) / step).clip(0, _SCORES.size - 2).astype(int)
        row = np.arange(np.size(self.strike)).reshape(np.shape(self.strike)) * _SCORES.size
        low, high = (self.premiums.ravel()[row + cell + more] for more in (0, 1))
        beyond = moneyness * library.exp(-(_SCORES[0] + step * cell) * log_std) - 1
        return library.maximum(low + (high - low) * beyond / library.expm1(step * log_std), 0.0)

    def value(self, spot: Scalar) -> Vector:
        """The value of each option when its asset stands at `spot`."""
        library = library_for(self, spot)
        sign, where = library.where(self.call, 1.0, -1.0), library.where
        paid = sign * (spot - self.strike)
        if self.log_std is None:
            return library.maximum(paid, 0.0 if self.future is None else where(self.future, -np.inf, 0.0))
        forward, alive = spot * self.growth, (self.log_std > 0) & (spot > 0)
        log_std = self.log_std
        if self.response is not None:
            fall = library.log(self.today / where(alive, spot, self.today))
            log_std = library.maximum(log_std + self.response * fall, log_std / 2)
        extra = 0.0
        if library is not np or alive.any():
            extra = time_value(where(alive, forward, 1.0), self.strike, where(alive, log_std, 1.0))
        exercised = (forward < self.strike) != self.call
        if self.future is not None:
            exercised, alive = exercised | self.future, alive & ~self.future
        intrinsic = where(exercised, sign * (forward - self.strike), 0.0)
        european = self.discount * (intrinsic + where(alive, extra, 0.0))
        if self.american is None:
            return european
        moved = self._replace(log_std=log_std)
        held = european + (moved.premium(spot) if self.premiums is None else moved._read_premium(spot))
        return where(self.american, library.maximum(held, paid), european)


class Solved(Quotes):
    """American quotes with their vols and premiums for early exercise, in one market at one horizon."""

    future: Flags = eqx.field(default=None, kw_only=True)
    vols: Vector = number(FINITE.each(), kw_only=True)
    premiums: Matrix = number(FINITE.each(2), kw_only=True)  # [score, option]


def vol_response(market: AnyMarket) -> Scalar | None:
    """The market's field of that name, if it has one: see `MixtureStock`."""
    return getattr(market, "vol_response", None)


def forwards_at(market: AnyMarket, time: Scalar) -> tuple[Vector, Scalar]:
    """Every asset's forward, on a last axis, and the discount factor."""
    if is_traced(market, time):
        return _forwards(market, time)
    time = np.asarray(time, float)
    if isinstance(market, Carried) and market.is_flat():  # its formulas run in NumPy
        return np.asarray(market.forward(time[..., None]), float), market.discount(time)
    times, places = np.unique(time, return_inverse=True)
    found = in_fixed_blocks(lambda at: _forwards(market, times[at]), times.size, 64)
    forwards, discounts = (x.astype(float)[places.reshape(time.shape)] for x in found)
    return forwards, discounts


@compiled
def _forwards(market: AnyMarket, time: Scalar) -> tuple[Vector, Scalar]:
    def one(time: Scalar) -> tuple[Vector, Scalar]:
        return jnp.atleast_1d(market.forward(time)), market.discount(time)

    return jnp.vectorize(one, signature="()->(n),()")(time)


def carry(market: Any, quotes: Listed, time: Vector) -> tuple[Vector, Vector]:
    """Each option's forward and discount factor, to a time of its own and in its own currency."""
    library, (forwards, discount) = library_for(market, quotes, time), forwards_at(market, time)
    asset = library.broadcast_to(quotes.asset, len(quotes))

    def own(columns: Matrix, column: Integers) -> Vector:
        columns = library.broadcast_to(columns, (*np.shape(time)[:-1], len(quotes), columns.shape[-1]))
        return columns[..., np.arange(len(quotes)), column]

    growth = np.ones(len(quotes))
    if (pays_in := getattr(market, "pays_in", None)) is not None:
        currency = library.asarray(pays_in)[asset].astype(int)
        growth = library.where(currency < 0, 1.0, own(forwards / library.asarray(market.spot), currency))
    return own(forwards, asset) / growth, discount * growth


@remembered
def quoted_vols(quotes: Listed, expiry: Vector, spot: Vector, forward: Vector, discount: Vector) -> Vector:
    """The implied volatility of each mid quote; zero where the quote has no time value.

    An American option that is quoted at what exercise pays has the highest vol at which it is exercised.
    """
    if isinstance(quotes, Solved):
        return quotes.vols
    library = library_for(quotes, expiry, spot, forward, discount)
    expiring = OptionTerms(quotes.strike, quotes.call)
    extra = quotes.mid / discount - expiring.value(forward)
    ceiling, usable = library.minimum(forward, quotes.strike), extra > epsilon() ** 0.75 * quotes.strike
    extra = library.minimum(library.where(usable, extra, 0.1 * ceiling), 0.999 * ceiling)
    european = library.where(usable, implied_log_std(forward, quotes.strike, extra), 0.0)
    if quotes.american is None:
        return european / library.sqrt(expiry)
    searched, paid = quotes.american & (european > _NARROWEST), expiring.value(spot)
    wanted = root_or_zero(library.maximum(quotes.mid - paid, _LEAST_EXCESS * quotes.strike * (paid > 0)))
    guess = library.where(searched, european, 1.0)
    terms = searched, wanted, spot, quotes.strike, quotes.call, forward / spot, discount
    if library is np:
        american = plain_root(_excess, _NARROWEST, 1.01 * guess, terms)
    else:
        american = find_root(lambda x: _excess(x, *terms), guess, _NARROWEST, 1.01 * guess, scale=guess)
    return library.where(searched, american, european) / library.sqrt(expiry)


def _excess(log_std: Vector, searched: Flags, wanted: Vector, spot: Vector, *terms: Any) -> Vector:
    """An American price leaves what exercise pays as a square does, so its root is nearly straight."""
    held = OptionTerms(*terms, log_std=log_std, american=searched).value(spot)
    found = root_or_zero(held - OptionTerms(*terms[:2]).value(spot))
    return library_for(found, wanted).where(searched, found - wanted, log_std - 1)


def terms_at(market: AnyMarket, quotes: Listed, horizon: Scalar, day: Vector | None = None) -> OptionTerms:
    """The options as they will stand at the horizon; or with a row for each `day` before it, in years."""
    library = library_for(market, quotes, horizon)
    call, future, asset = (
        x if x is None else library.broadcast_to(x, len(quotes))
        for x in (quotes.call, quotes.future, quotes.asset)
    )
    terms = OptionTerms(quotes.strike, call, future=future)
    if quotes.expiry is None or (spots := market.spot_prices()) is None:
        return terms
    expiry = library.where(abs(quotes.expiry - horizon) > SAME_DAY, quotes.expiry, horizon)
    expiry, time = library.broadcast_to(expiry, len(quotes)), horizon if day is None else day[:, None]
    (forward, discount), (nearer, sooner) = carry(market, quotes, expiry), carry(market, quotes, time)
    today = library.asarray(spots)[asset]
    left = library.where(abs(expiry - time) > SAME_DAY, expiry - time, 0)
    terms = terms._replace(
        growth=library.where(left < 0, 1.0, forward / nearer),
        discount=discount / sooner,
        log_std=quoted_vols(quotes, expiry, today, forward, discount) * root_or_zero(left),
        american=None if quotes.american is None else quotes.american & (left > 0),
    )
    if quotes.american is not None and day is None:
        terms = terms._replace(premiums=quotes.premiums.T) if isinstance(quotes, Solved) else terms.tabled()
    if (response := vol_response(market)) is None:
        return terms
    response = library.where(left > 0, library.broadcast_to(response, np.shape(spots))[asset], 0.0)
    return terms._replace(today=today, response=response)


def check_quotes(
    market: AnyMarket, quotes: Listed | None, horizon: Scalar, *, calls: bool = True, early: bool = False
) -> None:
    """Raise unless the market can value the options at the horizon, which `early` ones need not reach."""
    if not isinstance(market, AnyMarket):
        raise ValueError(f"market is {type(market).__name__}, but must be a Market or a JointMarket")
    market.check_horizon(horizon)
    if quotes is None:
        return
    if not isinstance(quotes, Listed):
        raise ValueError(f"the options are a {type(quotes).__name__}, but must be Quotes or Puts")
    name, last = type(quotes).__name__.lower(), market.asset_count() - 1
    if quotes.future is not None and not isinstance(market, JointMarket):
        raise ValueError(f"futures need a joint market, but this is a {type(market).__name__}")
    if not calls and not is_traced(quotes.call) and np.any(quotes.call):
        raise ValueError("some of the quotes are calls, but this takes only puts; book_risk takes both")
    if not is_traced(quotes.asset) and np.max(quotes.asset) > last:
        raise ValueError(f"{name}.asset has {np.max(quotes.asset)}, but the market's assets are 0 to {last}")
    if quotes.expiry is None or is_traced(quotes.expiry, horizon):
        return
    early = early and isinstance(market, JointMarket)
    if (first := np.min(quotes.expiry)) < np.max(horizon) - SAME_DAY and not early:
        raise ValueError(f"{name}.expiry has {first:g}, but must not be before the horizon, {horizon}")
    if outlive(quotes, horizon) and market.spot_prices() is None:
        raise ValueError(f"{name} on a {type(market).__name__} must expire at the horizon, {horizon}")


def fits(
    market: AnyMarket, quotes: Listed | None, horizon: Scalar, *, calls: bool = True, early: bool = False
) -> Any:
    """The traced counterpart of `check_quotes`."""
    if quotes is None:
        return market.covers(horizon)
    good = market.covers(horizon) & jnp.all((quotes.asset < market.asset_count()) & (calls | ~quotes.call))
    late = (
        0.0
        if quotes.expiry is None or (early and isinstance(market, JointMarket))
        else quotes.expiry - horizon
    )
    return good & jnp.all((-jnp.abs(late) if market.spot_prices() is None else late) >= -SAME_DAY)


def outlive(quotes: Listed, horizon: Scalar) -> bool:
    """Whether any of these concrete options expires after the horizon."""
    return quotes.expiry is not None and bool(np.max(quotes.expiry) > np.min(horizon) + SAME_DAY)
