"""Real-world laws from a history of log returns [day, asset].

History gives the shape of the law and how the assets move together. It says little about the mean, so
every model is shifted to the drift that the caller chooses.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrisk.core.arrays import Matrix, Scalar, Vector, as_plain, as_real
from jaxrisk.core.checks import FINITE, POSITIVE, one_of, same_order, whole
from jaxrisk.markets.equities import Equities
from jaxrisk.markets.scenarios import Scenarios

MODELS = ("lognormal", "t", "bootstrap", "garch")
FEWEST_RETURNS = 60
_MOST_NUMBERS = 250_000_000  # 2 GB of outcomes
_BLOCK_YEARS = 1 / 12


def _as_returns(returns: Matrix) -> np.ndarray:
    returns = np.asarray(as_real(returns))
    returns = returns[:, None] if returns.ndim == 1 else returns
    FINITE.check("returns", returns)
    if len(returns) < FEWEST_RETURNS:
        raise ValueError(f"there are {len(returns)} returns, but a fit needs at least {FEWEST_RETURNS}")
    if np.any(np.ptp(returns, axis=0) == 0):
        raise ValueError(
            f"returns[:, {np.argmin(np.ptp(returns, axis=0))}] never change, so there is nothing to fit"
        )
    return returns


def check_count(count: int, assets: int) -> None:
    """Raise unless so many scenarios are enough to use, and fit in memory."""
    whole("the count of scenarios", count, 100, _MOST_NUMBERS // assets)


def shrunk_correlation(returns: np.ndarray) -> np.ndarray:
    """The sample correlations, shrunk towards their mean by Ledoit and Wolf's rule.

    The noise is that of a correlation, which vanishes near ±1, so a close proxy stays close.
    """
    count, size = returns.shape
    scores = (returns - returns.mean(axis=0)) / returns.std(axis=0)
    sample, apart = scores.T @ scores / count, ~np.eye(size, dtype=bool)
    if size > 2:
        squares, cubes = (scores**2).T @ scores**2 / count, (scores**3).T @ scores / count
        fourth = np.diag(squares)
        noise = (
            squares - sample * (cubes + cubes.T) + sample**2 * (fourth[:, None] + fourth + 2 * squares) / 4
        )
        target = np.where(apart, sample[apart].mean(), 1.0)
        intensity = np.clip(noise[apart].sum() / count / max(np.sum((sample - target) ** 2), 1e-300), 0, 1)
        sample += intensity * (target - sample)
    return np.where(apart, np.clip((sample + sample.T) / 2, -1, 1), 1.0)


def fit_equities(
    returns: Matrix,
    *,
    spot: Vector,
    drift: Vector,
    rate: Scalar,
    dividend: Vector = 0.0,
    per_year: float = 252,
) -> Equities:
    """Lognormal stocks with a history's volatilities, and its correlations shrunk by Ledoit and Wolf's rule.

    Args:
        returns: log returns [day, asset], oldest first.
        spot: today's prices, one entry an asset.
        drift: each asset's expected yearly return, which a history says little about.
        rate: the interest rate, continuously compounded.
        dividend: the yield.
        per_year: rows of history in a year.

    Returns:
        The joint market.

    Example:
        >>> returns = jr.read_history("examples/prices.csv").returns(["ACME", "INDX"])
        >>> jr.fit_equities(returns, spot=[100, 400], drift=0.07, rate=0.03).vol.round(2).tolist()
        [0.22, 0.14]
    """
    same_order([returns, spot, drift, dividend])
    returns = _as_returns(returns)
    return Equities(
        spot, drift, returns.std(axis=0, ddof=1) * per_year**0.5, shrunk_correlation(returns), rate, dividend
    )


def simulate_scenarios(
    returns: Matrix,
    model: str,
    *,
    spot: Vector,
    drift: Vector,
    rate: Scalar,
    horizon: float,
    dividend: Vector = 0.0,
    count: int = 50_000,
    seed: int = 0,
    per_year: float = 252,
) -> Scenarios:
    """Joint outcomes at the horizon with a history's shape, and with exactly the mean of the drift.

    Args:
        returns: log returns [day, asset], oldest first.
        model: "lognormal"; "t", a multivariate Student-t each day; "bootstrap", month-long blocks of whole
            days; or "garch", whole days' residuals replayed through each asset's GJR-GARCH, from today's
            volatility.
        spot: today's prices, one entry an asset.
        drift: each asset's expected yearly return, which a history says little about.
        rate: the interest rate, continuously compounded.
        horizon: in years.
        dividend: the yield.
        count: how many scenarios.
        seed: the same seed gives the same scenarios.
        per_year: rows of history in a year.

    Returns:
        The joint market.

    Example:
        >>> returns = jr.read_history("examples/prices.csv").returns(["ACME", "INDX"])
        >>> market = jr.simulate_scenarios(returns, "t", spot=[100, 400], drift=0.07, rate=0.03, horizon=0.25)
        >>> market.outcomes.shape
        (50000, 2)
    """
    one_of("model", model, MODELS)
    POSITIVE.check("horizon", horizon)
    same_order([returns, spot, drift, dividend])
    returns, (count, seed, horizon) = _as_returns(returns), map(as_plain, (count, seed, horizon))
    check_count(count, returns.shape[1])
    equities = fit_equities(returns, spot=spot, drift=drift, rate=rate, dividend=dividend, per_year=per_year)
    random, days = np.random.default_rng(seed), max(round(horizon * per_year), 1)
    if model == "garch":
        logs = _filtered(returns, days, count, random)
    elif model == "bootstrap":
        logs = _bootstrap(returns, days, count, max(round(_BLOCK_YEARS * per_year), 1), random)
    else:
        values, vectors = np.linalg.eigh(equities.corr)
        logs = random.standard_normal((count, values.size)) @ (
            (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        )
        logs *= equities.vol * (days / per_year) ** 0.5
        if model == "t":
            logs *= np.sqrt(_student_variances(student_degrees(returns, equities.corr), days, count, random))[
                :, None
            ]
    logs *= (horizon * per_year / days) ** 0.5
    outcomes = np.exp(logs, out=logs)
    outcomes *= np.asarray(
        equities.spot * np.exp((equities.drift - equities.dividend) * horizon)
    ) / outcomes.mean(axis=0)
    return Scenarios(equities.spot, outcomes, rate, horizon=horizon, dividend=dividend)


def student_degrees(returns: np.ndarray, corr: np.ndarray) -> float:
    """The degrees of freedom, from 3 to 100, that best fit the returns' sizes at their sample variance."""
    from scipy.special import gammaln

    scores = (returns - returns.mean(axis=0)) / returns.std(axis=0)
    sizes, rank = np.sum(scores @ np.linalg.pinv(corr) * scores, axis=1), np.linalg.matrix_rank(corr)
    degrees = np.geomspace(3, 100, 200)
    constant = gammaln((degrees + rank) / 2) - gammaln(degrees / 2) - rank / 2 * np.log(degrees - 2)
    return float(
        degrees[
            np.argmax(constant - (degrees + rank) / 2 * np.log1p(sizes[:, None] / (degrees - 2)).mean(axis=0))
        ]
    )


def _student_variances(degrees: float, days: int, count: int, random: np.random.Generator) -> np.ndarray:
    """A sum of Student-t days is normal, given the sum of their variances.

    The exponential of a Student-t has no mean, so a day's standard deviation is capped at 20 usual ones.
    """
    return sum(np.minimum((degrees - 2) / random.chisquare(degrees, count), 400) for _ in range(days)) / days  # pyright: ignore


def _bootstrap(
    returns: np.ndarray, days: int, count: int, block: int, random: np.random.Generator
) -> np.ndarray:
    """Circular blocks, so that every day is drawn equally often."""
    centred = returns - returns.mean(axis=0)
    running = np.cumsum(np.concatenate([0 * centred[:1], centred, centred[:block]]), axis=0)
    logs = np.zeros((count, returns.shape[1]))
    for done in range(0, days, block):
        length = min(block, days - done)
        logs += (running[length:] - running[:-length])[random.integers(len(returns), size=count)]
    return logs


def _filtered(returns: np.ndarray, days: int, count: int, random: np.random.Generator) -> np.ndarray:
    from jaxrisk.fitting.garch import fit_padded

    fit = fit_padded(returns.T)
    if np.any(fit.status != 0):
        raise ValueError(
            f"the GARCH fit to returns[:, {np.argmax(fit.status != 0)}] did not converge; try another model"
        )
    sizes = [min(10_000, count - done) for done in range(0, count, 10_000)]
    draws = (
        np.pad(random.integers(len(returns), size=(days, size)), [(0, -days % 256), (0, 0)]) for size in sizes
    )
    return np.concatenate([_replay(fit, len(returns), drawn, days) for drawn in draws], dtype=float)


@jax.jit
def _replay(fit: Any, length: Any, draws: Any, days: Any) -> Matrix:
    """Log returns over the first so many days of draws [day, scenario], from a history of that length."""
    residuals = (fit.residuals - jnp.sum(fit.residuals, axis=-1, keepdims=True) / length).T
    # Left alone, a run of large residuals compounds to a price of zero or infinity.
    ceiling = jnp.maximum(
        fit.next_variance, 100 * fit.omega / jnp.maximum(1 - fit.alpha - fit.gamma / 2 - fit.beta, 0.02)
    )

    def advance(day: Any, so_far: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
        total, variance = so_far
        shock = jnp.sqrt(variance) * residuals[draws[day]]
        return total + shock, jnp.minimum(fit.advance(variance, shock), ceiling)

    zeros = jnp.zeros((draws.shape[1], residuals.shape[1]))
    total, _ = jax.lax.fori_loop(0, days, advance, (zeros, zeros + fit.next_variance))
    return total
