"""Fits to returns and to quotes."""

from typing import Any

import numpy as np
import scipy.optimize
from scipy.signal import lfilter

import jaxrisk as jr
from benchmarks.harness import Peer, Problem, compiled, row
from benchmarks.searches import least_squares, newton, pdf
from benchmarks.stocks import black_put, newton_stds
from jaxrisk.fitting.garch import SHARES
from jaxrisk.fitting.svi import BOX, STARTS
from jaxrisk.laws.smile import butterfly_margin


def scoring(returns: np.ndarray, persistence: float = 0.96, news: float = 0.1) -> float:
    """GJR-GARCH's beta by Fisher scoring, with the recursions as filters. It assumes an inner optimum."""
    recent = 0.94 ** np.arange(75)
    first = recent @ (returns[:75] - returns.mean()) ** 2 / recent.sum()

    def step(p: np.ndarray) -> np.ndarray:
        (_, omega, alpha, gamma, beta), shock = p, returns - p[0]
        square, lagged, down = (
            np.append(first, shock[:-1] ** 2),
            np.append(0, shock[:-1]),
            np.append(0.5, shock[:-1] < 0),
        )
        news, poles = alpha + gamma * down, [1, -beta]
        variance = lfilter([1], poles, omega + news * square, zi=[beta * first])[0]
        terms = [
            -2 * news * lagged,
            np.ones(shock.size),
            square,
            down * square,
            np.append(first, variance[:-1]),
        ]
        slopes = lfilter([1], poles, terms) / variance
        score, information = slopes @ (1 - shock**2 / variance) / 2, slopes @ slopes.T / 2
        score[0] -= np.sum(shock / variance)
        information[0, 0] += np.sum(1 / variance)
        move = np.linalg.solve(information, score)
        return move / max(1, 2 * move[1] / omega)

    responses = persistence * np.array([0.4 * news, 1.2 * news, 1 - news])
    return newton(step, np.array([returns.mean(), (1 - persistence) * returns.var(), *responses]))[4]


def garch_returns(days: int, assets: int) -> np.ndarray:
    """In percent, [day, asset]."""
    returns, variance = np.random.default_rng(0).standard_normal((days, assets)), 1.0
    for day in returns:
        day *= variance**0.5
        variance = 0.02 + (0.03 + 0.1 * (day < 0)) * day**2 + 0.9 * variance
    return returns


@row("`simulate_scenarios`: 50,000 by GARCH, 10 assets, 63 days")
def scenarios(scale: int) -> Problem:
    returns = garch_returns(1250, 10) / 100
    terms = {"spot": np.ones(10), "drift": 0, "rate": 0, "horizon": 0.25, "count": 50_000 * scale}
    return Problem(lambda: jr.simulate_scenarios(returns, "garch", **terms).outcomes.std())


@row("`fit_garch`: 10 assets, 2,500 days")
def garch(scale: int) -> Problem:
    returns = garch_returns(2500, 10 * scale).T.copy()

    def theirs() -> list[float]:
        import arch

        return [arch.arch_model(one, p=1, o=1, q=1).fit(disp="off").params["beta[1]"] for one in returns]

    def from_each_start(one: np.ndarray) -> float:
        """On these returns all the searches end at one peak."""
        return float(np.median([scoring(one, *shares[:2]) for shares in SHARES]))

    return Problem(
        lambda: jr.fit_garch(returns).beta,
        lambda: [
            Peer("`arch`", theirs),
            Peer("NumPy scoring, same starts", lambda: list(map(from_each_start, returns))),
            Peer("NumPy scoring, one start", lambda: list(map(scoring, returns))),
        ],
    )


@row("`fit_smile`: 60 quotes")
def smiles(scale: int) -> Problem:
    """The difference column has each side's root mean square error in the vols."""
    strike, probes = np.linspace(60, 100, 60 * scale), np.sinh(np.linspace(-6, 6, 97))
    k, noise = np.log(strike / 100), np.random.default_rng(0).uniform(0.998, 1.002, strike.size)
    mid = black_put(strike, 100, noise * np.sqrt(0.02 + 0.1 * (-0.6 * (k + 0.1) + np.hypot(k + 0.1, 0.15))))[
        0
    ]

    def fit(search: Any) -> float:
        std = newton_stds(strike, 100, mid)
        unit, weights = std[-1], 1 / (0.04 * mid / (strike * pdf(k / std + std / 2)) + 0.004 * std[-1])
        weights /= unit * np.linalg.norm(weights)

        def residuals(p: np.ndarray) -> np.ndarray:
            least, b, rho, m, sigma = np.moveaxis(p * [unit**2, unit, 1, unit, unit], -1, 0)[..., None]
            a = least - b * sigma * np.sqrt(1 - rho**2)
            misses = weights * (np.sqrt(a + b * (rho * (k - m) + np.hypot(k - m, sigma))) - std)
            return np.concatenate(
                [misses, np.minimum(butterfly_margin(a, b, rho, m, sigma, probes) - 0.005, 0)], -1
            )

        best = min(residuals(search(residuals)), key=np.linalg.norm)
        return np.sqrt(np.mean((best[: k.size] / weights / std) ** 2))

    def each_start(residuals: Any) -> np.ndarray:
        return np.array([scipy.optimize.least_squares(residuals, start, bounds=BOX).x for start in STARTS])

    return Problem(
        compiled(
            lambda *quotes: jr.fit_smile(*quotes, forward=100, discount=1).rms, strike, 0.98 * mid, 1.02 * mid
        ),
        lambda: [
            Peer("SciPy `least_squares`, same starts", lambda: fit(each_start)),
            Peer("NumPy, same starts", lambda: fit(lambda residuals: least_squares(residuals, STARTS, *BOX))),
        ],
        lambda: 0.0,
    )
