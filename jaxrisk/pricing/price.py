"""The price of any claim on any market."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from jaxrisk.core.arrays import Flags, Key, Scalar
from jaxrisk.core.checks import check_key, tidy
from jaxrisk.core.results import Result, estimate, outcome
from jaxrisk.core.solver import solver
from jaxrisk.instruments.claims import Claims, Single, parts_of
from jaxrisk.instruments.path_claims import PathClaim
from jaxrisk.markets.base import Market
from jaxrisk.pricing.methods import Method, apply, method_for


class Price(Result):
    """What `price` returns.

    Attributes:
        price: today's.
        error: an estimated bound on its error; zero for a closed form.

    Example:
        >>> float(jr.price(jr.Stock(100, 0.08, 0.2, 0.03), jr.Put(100, 1)).error)
        0.0
    """

    price: Scalar
    error: Scalar = estimate()


def price(market: Market, claim: Single | Claims, *, key: Key | None = None) -> Price:
    """Today's price of a claim, by the best method for it and its market.

    That is a closed form, an integral, a grid or simulation. It broadcasts, and has first and second
    derivatives in every number of both.

    Args:
        market: any `Market`, for a European claim. The others need paths: a `Stock`, `Heston`, `Merton`,
            `Bates` or a `VolSurface`.
        claim: an option or a `Spread`; a `Digital` or a `Claim`; an `American` or a `Bermudan`; a `Barrier`,
            an `Asian`, a `Lookback` or a `PathClaim`; or `Claims` of those.
        key: for a pair that is simulated. Without one, it always draws the same paths.

    Returns:
        The price, and its estimated error.

    Example:
        >>> market = jr.Merton(100, 0.08, 0.15, 0.03, intensity=0.5, jump_mean=-0.2, jump_vol=0.1)
        >>> print(f"{jr.price(market, jr.Put(80, 1)).price:.4f}")
        1.4672
    """
    return _price(*prepared(market, claim, key))


def prepared(market: Any, claim: Any, key: Key | None) -> tuple[Any, Any, tuple[Method, ...], Key | None]:
    """The market, the claim, a method for each of its parts, and the key. They are chosen before tracing."""
    if key is not None:
        check_key(key)
    market, claim = tidy(market), _with_dates(tidy(claim))
    with jax.ensure_compile_time_eval():
        return market, claim, tuple(method_for(market, part) for _, part in parts_of(claim)), key


def _with_dates(claim: Any) -> Any:
    if isinstance(claim, Claims):
        return dataclasses.replace(claim, claims=[_with_dates(part) for part in claim.claims])
    return claim.daily() if isinstance(claim, PathClaim) else claim


def is_covered(market: Market, claim: Any) -> Flags:
    """Whether the market reaches each of the claim's expiries."""
    return jnp.all(jnp.array([market.covers(part.expiry) for _, part in parts_of(claim)]))


@solver()
def _price(market: Market, claim: Any, methods: tuple[Method, ...], key: Key | None) -> Price:
    total = error = jnp.zeros(())
    for (size, part), method in zip(parts_of(claim), methods):
        found = apply(method, market, part, key).times(size)
        total, error = total + found.value, error + found.error()
    return Price(outcome(is_covered(market, claim), total), total, error)
