"""The Greeks of any claim on any market that has a spot and a vol."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Key, Matrix, Scalar, Vector
from jaxrisk.core.checks import unchecked
from jaxrisk.core.differences import differenced
from jaxrisk.core.results import Result, estimate, outcome
from jaxrisk.core.solver import solver
from jaxrisk.instruments.claims import Claims, Single, parts_of
from jaxrisk.instruments.dates import OnOption
from jaxrisk.instruments.options import Spread
from jaxrisk.instruments.path_claims import Asian, Lookback
from jaxrisk.markets.base import Bump, Market
from jaxrisk.pricing.methods import Method
from jaxrisk.pricing.price import is_covered, prepared
from jaxrisk.pricing.simulation import bump_share, by_simulation, is_valid, log_distance, simulated
from jaxrisk.pricing.valuation import Valuation


class Greeks(Result):
    """What `greeks` returns. Each is for one unit of what moves, and has an estimated bound on its error.

    Attributes:
        price: today's.
        delta: in shares.
        gamma: the change in delta for one unit of the spot.
        vega: for one unit of vol, which is 100 points.
        theta: for a year, as the claim's dates and the dividends come nearer.
        rho: for a parallel shift of the rate.
        error: of the price.
        delta_error: of delta.
        gamma_error: of gamma.
        vega_error: of vega.
        theta_error: of theta.
        rho_error: of rho.

    Example:
        >>> print(f"{jr.greeks(jr.Stock(100, 0.08, 0.2, 0.03), jr.Call(100, 1)).delta:.4f}")
        0.5987
    """

    price: Scalar
    delta: Scalar
    gamma: Scalar
    vega: Scalar
    theta: Scalar
    rho: Scalar
    error: Scalar = estimate()
    delta_error: Scalar = estimate()
    gamma_error: Scalar = estimate()
    vega_error: Scalar = estimate()
    theta_error: Scalar = estimate()
    rho_error: Scalar = estimate()


def greeks(market: Market, claim: Single | Claims, *, key: Key | None = None) -> Greeks:
    """The price of a claim and its five Greeks, by the method that `price` takes.

    The market's other parameters stay as they are, so a smile moves with the spot. Vega moves Heston's vols
    of today and of the long run together, each of a basket's, and a surface's at the claim's expiry.

    Args:
        market: a `Stock`, `Heston`, `Merton`, `Bates`, `VolSurface`, `MixtureStock` or `Basket`.
        claim: any that `price` takes.
        key: for a pair that is simulated, whose Greeks are differences on the same paths.

    Returns:
        The price, the Greeks, and their estimated errors.

    Example:
        >>> found = jr.greeks(jr.Stock(100, 0.08, 0.2, 0.03), jr.American(jr.Put(100, 1)))
        >>> print(f"{found.delta:.4f} {found.gamma:.4f} {found.vega:.2f} {found.theta:.3f} {found.rho:.2f}")
        -0.4263 0.0214 38.58 -2.800 -35.26
    """
    return _greeks(*prepared(market, claim, key))


@solver()
def _greeks(market: Market, claim: Any, methods: tuple[Method, ...], key: Key | None) -> Greeks:
    totals = errors = jnp.zeros(6)
    for (size, part), method in zip(parts_of(claim), methods):
        if isinstance(part, Lookback):  # a move of the spot leaves the past as it was
            part = unchecked(part, extreme=part.so_far(market.spot_prices()[0]))  # pyright: ignore[reportOptionalSubscript]
        found = size * (
            _by_bumps(market, part, key) if method is by_simulation else _by_autodiff(method, market, part)
        )
        totals, errors = totals + found[:, 0], errors + Valuation(found[:, 0], found[:, 1:]).error()
    return Greeks(outcome(is_covered(market, claim), totals), *totals, *errors)


def _aged(claim: Any, time: Scalar, market: Any) -> Any:
    """The claim after a short time, in which the price has stayed at the spot."""
    dates = {} if getattr(claim, "dates", None) is None else {"dates": claim.dates - time}
    if not isinstance(claim, OnOption):
        return unchecked(claim, expiry=claim.expiry - time, **dates)
    option = _aged(claim.option, time, market)
    if isinstance(claim, Asian) and claim.dates is None:  # that share of the mean is known
        legs, known = claim.option.legs(), time / claim.expiry
        strikes = (legs.strikes - known * market.spot) / (1 - known)
        option = Spread(strikes, (1 - known) * legs.calls, (1 - known) * legs.puts, option.expiry)
    return unchecked(claim, option=option, **dates)


def _moved(method: Method, market: Market, claim: Single, spot: Scalar, others: Vector) -> Vector:
    """The value and its deviations, after moves of the spot, and of the vol, time and the rate."""
    vol, time, rate = others
    return jnp.hstack(
        method(market.bumped(Bump(claim.expiry, spot, vol, rate, time)), _aged(claim, time, market))
    )


def _by_autodiff(method: Method, market: Market, claim: Single) -> Matrix:
    """A row for the price and for each Greek, with its deviations after it."""
    value, zero, one = functools.partial(_moved, method, market, claim), jnp.zeros(()), jnp.ones(())

    def in_spot(others: Vector) -> tuple[Vector, list[Vector]]:
        def with_delta(spot: Scalar) -> tuple[Vector, Vector]:
            return jax.jvp(lambda spot: value(spot, others), (spot,), (one,))

        (price, delta), (_, gamma) = jax.jvp(with_delta, (zero,), (one,))
        return price, [price, delta, gamma]

    slopes, rows = jax.jacfwd(in_spot, has_aux=True)(jnp.zeros(3))
    return jnp.vstack([*rows, slopes.T])


def _by_bumps(market: Any, claim: Any, key: Key | None) -> Matrix:
    """The same by differences. Those in the spot stay on its side of a barrier, and time is only put back."""
    value = functools.partial(_moved, functools.partial(simulated, key=key), market, claim)

    def table() -> tuple[Vector, Any]:
        share, distance = bump_share(market, claim), log_distance(claim, market.spot)
        side = jnp.where(distance > 0, 1.0, -1.0)
        places = side * (np.arange(4) - jnp.minimum(1.5, 0.9 * jnp.abs(distance) / share))
        vol = share * market.typical_vol(claim.expiry)
        time = -share * claim.expiry
        rate = 0.1 * share / claim.expiry**0.5
        moves = np.array([[0, 0, 0], [1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, 2, 0], [0, 0, 1], [0, 0, -1]])
        spots = jnp.append(places * share * market.spot, jnp.zeros(len(moves)))
        others = np.pad(moves, [(4, 0), (0, 0)]) * jnp.array([vol, time, rate])
        found = jax.lax.map(lambda move: value(*move), (spots, others))
        price, up, down, back, further, higher, lower = found[4:]
        _, delta, curve, cubic = jnp.linalg.solve(jnp.vander(places, increasing=True), found[:4])
        step = share * market.spot
        rows = [
            price,
            delta / step,
            2 * curve / step**2,
            (up - down) / (2 * vol),
            (4 * back - further - 3 * price) / (2 * time),
            (higher - lower) / (2 * rate),
        ]
        left_out = cubic[0] * jnp.array([0, 1 / step, 2 / step**2, 0, 0, 0]) * (1 + jnp.abs(places.mean()))
        return jnp.column_stack([jnp.stack(rows), left_out]).ravel(), is_valid(market, claim)

    return differenced(table, bump_share(market, claim)).reshape(6, -1)
