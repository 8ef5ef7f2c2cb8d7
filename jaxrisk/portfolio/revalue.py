"""What listed options are worth at the horizon.

One that expires then pays its intrinsic value. A later one is valued by Black-Scholes, from the implied
volatility that its mid quote has today. That stays as it is, "sticky strike", unless the market has a
`vol_response`. An earlier one, which only a joint market takes, settles at its own day's price, which
`paths` gives, and the cash earns interest. An American option has the vol of its American price, and keeps
its premium for early exercise until it expires.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Flags, Matrix, Scalar, Vector, epsilon, tiny
from jaxrisk.core.checks import FINITE, number
from jaxrisk.core.internals import is_traced
from jaxrisk.core.programs import compiled
from jaxrisk.instruments.quotes import Listed, Quotes
from jaxrisk.markets.base import AnyMarket, JointMarket
from jaxrisk.numerics.black import implied_log_std, time_value
from jaxrisk.numerics.elementary import root_or_zero
from jaxrisk.numerics.roots import find_root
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

    def premium(self, spot: Scalar) -> Vector:
        """What early exercise adds. Time enters only through these terms, so it is taken as one year."""
        if self.american is None or self.log_std is None:
            return jnp.zeros(())
        rates = -jnp.log(self.discount), -jnp.log(self.discount * self.growth)
        terms = self.call, spot, self.strike, 1.0, *rates, jnp.maximum(self.log_std, _NARROWEST)
        return jnp.where(self.american & (self.log_std > 0), jnp.vectorize(listed_premium)(*terms), 0.0)

    def _spot_at(self, score: Vector, log_std: Vector) -> Vector:
        return self.strike / self.growth * jnp.exp(score * jnp.maximum(log_std, _NARROWEST))

    def tabled(self) -> "OptionTerms":
        """With the premium at enough prices that many outcomes can be read between them."""
        if self.american is None:
            return self
        return self._replace(premiums=self.premium(self._spot_at(_SCORES[:, None], self.log_std)).T)

    def _read_premium(self, spot: Scalar, log_std: Vector) -> Vector:
        """In straight lines, which is exact beyond the table. A vol that has moved keeps its scores."""
        score = jnp.log(jnp.maximum(spot, tiny()) * self.growth / self.strike) / jnp.maximum(
            log_std, _NARROWEST
        )
        cell = jnp.clip((score - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), 0, _SCORES.size - 2).astype(int)
        row = np.arange(np.size(self.strike)).reshape(np.shape(self.strike)) * _SCORES.size
        low, high = (self.premiums.ravel()[row + cell + more] for more in (0, 1))
        start, end = (self._spot_at(jnp.asarray(_SCORES)[cell + more], log_std) for more in (0, 1))
        return jnp.maximum(low + (high - low) * (spot - start) / (end - start), 0.0)

    @compiled
    def value(self, spot: Scalar) -> Vector:
        """The value of each option when its asset stands at `spot`."""
        sign = jnp.where(self.call, 1.0, -1.0)
        if self.log_std is None:
            gain = sign * (spot - self.strike)
            return jnp.maximum(gain, 0.0 if self.future is None else jnp.where(self.future, -jnp.inf, 0.0))
        forward, alive = spot * self.growth, (self.log_std > 0) & (spot > 0)
        log_std = self.log_std
        if self.response is not None:
            fall = jnp.log(self.today / jnp.where(alive, spot, self.today))
            log_std = jnp.maximum(log_std + self.response * fall, log_std / 2)
        extra = time_value(jnp.where(alive, forward, 1.0), self.strike, jnp.where(alive, log_std, 1.0))
        exercised = (forward < self.strike) != self.call
        if self.future is not None:
            exercised, alive = exercised | self.future, alive & ~self.future
        intrinsic = jnp.where(exercised, sign * (forward - self.strike), 0.0)
        european = self.discount * (intrinsic + jnp.where(alive, extra, 0.0))
        if self.american is None:
            return european
        held = european + (self.premium(spot) if self.premiums is None else self._read_premium(spot, log_std))
        return jnp.where(self.american, jnp.maximum(held, sign * (spot - self.strike)), european)


class Solved(Quotes):
    """American quotes with their vols and premiums for early exercise, in one market at one horizon."""

    future: Flags = eqx.field(default=None, kw_only=True)
    vols: Vector = number(FINITE.each(), kw_only=True)
    premiums: Matrix = number(FINITE.each(2), kw_only=True)  # [score, option]


def vol_response(market: AnyMarket) -> Scalar | None:
    """The market's field of that name, if it has one: see `MixtureStock`."""
    return getattr(market, "vol_response", None)


def carry(market: Any, quotes: Listed, time: Vector) -> tuple[Vector, Vector]:
    """Each option's forward and discount factor, to a time of its own and in its own currency."""

    def one(asset: Any, time: Scalar) -> tuple[Scalar, Scalar]:
        forwards, growth = jnp.atleast_1d(market.forward(time)), 1.0
        if (pays_in := getattr(market, "pays_in", None)) is not None:
            currency = jnp.asarray(pays_in)[asset].astype(int)
            growth = jnp.where(currency < 0, 1.0, (forwards / jnp.asarray(market.spot))[currency])
        return forwards[asset] / growth, market.discount(time) * growth

    return jax.vmap(one)(*(jnp.broadcast_to(x, quotes.strike.shape) for x in (quotes.asset, time)))


def quoted_vols(quotes: Listed, expiry: Vector, spot: Vector, forward: Vector, discount: Vector) -> Vector:
    """The implied volatility of each mid quote; zero where the quote has no time value.

    An American option that is quoted at what exercise pays has the highest vol at which it is exercised.
    """
    if isinstance(quotes, Solved):
        return quotes.vols
    expiring = OptionTerms(quotes.strike, quotes.call)
    extra = quotes.mid / discount - expiring.value(forward)
    ceiling, usable = jnp.minimum(forward, quotes.strike), extra > epsilon() ** 0.75 * quotes.strike
    extra = jnp.minimum(jnp.where(usable, extra, 0.1 * ceiling), 0.999 * ceiling)
    european = jnp.where(usable, implied_log_std(forward, quotes.strike, extra), 0.0)
    if quotes.american is None:
        return european / jnp.sqrt(expiry)
    searched, paid = quotes.american & (european > _NARROWEST), expiring.value(spot)
    terms = OptionTerms(quotes.strike, quotes.call, forward / spot, discount, american=searched)
    wanted = root_or_zero(jnp.maximum(quotes.mid - paid, _LEAST_EXCESS * quotes.strike * (paid > 0)))

    def excess(log_std: Vector) -> Vector:
        """A price leaves what exercise pays as a square does, so its root is nearly straight."""
        found = root_or_zero(terms._replace(log_std=log_std).value(spot) - paid)
        return jnp.where(searched, found - wanted, log_std - 1)

    guess = jnp.where(searched, european, 1.0)
    american = find_root(excess, guess, _NARROWEST, 1.01 * guess, scale=guess)
    return jnp.where(searched, american, european) / jnp.sqrt(expiry)


@compiled
def terms_at(market: AnyMarket, quotes: Listed, horizon: Scalar) -> OptionTerms:
    """The options as they will stand at the horizon."""
    call, future = (
        x if x is None else jnp.broadcast_to(x, len(quotes)) for x in (quotes.call, quotes.future)
    )
    terms = OptionTerms(quotes.strike, call, future=future)
    if quotes.expiry is None or (spots := market.spot_prices()) is None:
        return terms
    expiry = jnp.where(jnp.abs(quotes.expiry - horizon) > SAME_DAY, quotes.expiry, horizon)
    (forward, discount), (nearer, sooner) = carry(market, quotes, expiry), carry(market, quotes, horizon)
    asset = jnp.broadcast_to(quotes.asset, len(quotes))
    today = jnp.asarray(spots)[asset]
    terms = terms._replace(
        growth=jnp.where(expiry < horizon, 1.0, forward / nearer),
        discount=discount / sooner,
        log_std=quoted_vols(quotes, expiry, today, forward, discount) * root_or_zero(expiry - horizon),
        american=None if quotes.american is None else quotes.american & (expiry > horizon),
    )
    terms = terms._replace(premiums=quotes.premiums.T) if isinstance(quotes, Solved) else terms.tabled()
    if (response := vol_response(market)) is None:
        return terms
    response = jnp.where(expiry > horizon, jnp.broadcast_to(response, jnp.shape(spots))[asset], 0.0)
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
