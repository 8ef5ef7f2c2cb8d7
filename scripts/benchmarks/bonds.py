"""Bond puts and calibration."""

import math
from typing import Any

import jax
import numpy as np
import QuantLib as ql
from paper_examples import BOND_CASH, BOND_TIMES, G2_SETS
from scipy.optimize import brentq

from benchmarks.conditioning import Conditioned
from benchmarks.harness import Peer, Problem, loop, row
from benchmarks.peers import DAYS, quantlib_curve, quantlib_index
from benchmarks.searches import cdf, least_squares
from benchmarks.stocks import SCORE
from jaxrisk import G2, Bond, Curve, HullWhite, Swaptions, VaR, calibrate, optimal_put
from jaxrisk.fitting.short_rates import starting_points

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(8)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
RULES = {1: (np.zeros((1, 0)), np.ones(1)), 2: (NODES[:, None], WEIGHTS)}  # by the number of factors
# On whole days, so that QuantLib's curve is the same one.
DAYS_CURVE = Curve(np.arange(1, 12), np.exp(-np.arange(1, 12) * (0.045 + 0.0007 * np.arange(11))))
FLOWS = list(zip(BOND_TIMES.tolist(), BOND_CASH.tolist()))


@jax.jit
def strikes(model: Any) -> Any:
    """Only what the peers compute."""
    return optimal_put(Bond(BOND_TIMES, BOND_CASH, model), VaR(0.95), horizon=1).strike


def decay(speed: Any, time: Any) -> Any:
    return -np.expm1(-speed * time) / speed


def moments(speed: np.ndarray, vol: np.ndarray, corr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factors' covariance in a year, and how far the forward measure lowers their means."""
    scale, pairs = corr * vol[..., None] * vol[..., None, :], decay(speed[..., None] + speed[..., None, :], 1)
    return scale * pairs, (scale * (decay(speed, 1)[..., None] - pairs) / speed[..., None, :]).sum(axis=-1)


def vectorised(speed: np.ndarray, vol: np.ndarray, corr: np.ndarray) -> np.ndarray:
    covariance, shift = moments(speed, vol, corr)
    durations, logs = decay(speed[:, None], BOND_TIMES[:, None] - 1), np.log(DAYS_CURVE.discounts)
    forwards = BOND_CASH * np.exp(np.interp(BOND_TIMES, DAYS_CURVE.times, logs) - logs[0])
    rule = RULES[speed.shape[1]]
    loadings = durations @ np.linalg.cholesky(covariance)
    floor = Conditioned(forwards * np.exp(-(durations @ shift[..., None])[..., 0]), loadings, *rule).quantile(
        0.05
    )
    return Conditioned(forwards + 0 * floor[:, None], loadings, *rule).strike(floor)


@row("10,000 Hull-White strikes")
def hull_white(scale: int) -> Problem:
    speed, vol = np.random.default_rng(0).uniform([0.02, 0.005], [0.3, 0.015], (10**4 * scale, 2)).T
    handle = quantlib_curve(DAYS_CURVE)

    def one(speed: float, vol: float) -> float:
        model = ql.HullWhite(handle, speed, vol)

        def value(rate: float) -> float:
            return sum(cash * model.discountBond(1, time, rate) for time, cash in FLOWS)

        def put(strike: float) -> float:
            rate = brentq(lambda rate: value(rate) - strike, -0.5, 0.5, xtol=1e-14)
            return sum(
                cash * model.discountBondOption(ql.Option.Put, model.discountBond(1, time, rate), 1, time)
                for time, cash in FLOWS
            )

        mean = handle.forwardRate(1, 1, ql.Continuous).rate() + (vol * decay(speed, 1)) ** 2 / 2
        floor = value(mean - SCORE * vol * decay(2 * speed, 1) ** 0.5)

        def condition(strike: float) -> float:
            low, high = put(strike - 1e-6), put(strike + 1e-6)
            return strike - floor - (low + high) / (high - low) * 1e-6

        return brentq(condition, floor, 1.1 * floor, xtol=1e-9)

    return Problem(
        lambda: strikes(HullWhite(DAYS_CURVE, speed, vol)),
        lambda: [
            loop("`brentq` over QuantLib", one, speed, vol, sample=50, target=100),
            Peer("NumPy Newton", lambda: vectorised(speed[:, None], vol[:, None], np.ones((1, 1)))),
        ],
    )


@row("10,000 G2++ strikes")
def g2(scale: int) -> Problem:
    sets = np.array(G2_SETS[2]) * np.random.default_rng(0).uniform(0.8, 1.2, (10**4 * scale, 5))
    corr, handle = np.eye(2) + sets[:, 4, None, None] * (1 - np.eye(2)), quantlib_curve(DAYS_CURVE)

    def one(p: np.ndarray, corr: np.ndarray) -> float:
        """QuantLib's G2 engine takes only strikes at par, so this integrates over its bond prices."""
        model, (covariance, shift) = ql.G2(handle, *p[[0, 2, 1, 3, 4]]), moments(p[:2], p[2:4], corr)
        durations = decay(p[:2], BOND_TIMES[:, None] - 1)
        loadings = durations @ np.linalg.cholesky(covariance)
        along = loadings[-1] / np.linalg.norm(loadings[-1])
        slopes, across = (loadings @ along).tolist(), loadings @ [-along[1], along[0]]

        def law(mean: np.ndarray) -> Any:
            rows = (
                np.array([cash * model.discountBond(1, time, mean.tolist()) for time, cash in FLOWS])
                * np.exp(across * NODES[:, None])
            ).tolist()

            def at(x: float) -> tuple[float, float]:
                roots = [
                    brentq(
                        lambda z, row=row: sum(a * math.exp(b * z) for a, b in zip(row, slopes)) - x,
                        -40,
                        40,
                        xtol=1e-9,
                    )
                    for row in rows
                ]
                parts = [
                    sum(a * math.exp(b * b / 2) * cdf(z - b) for a, b in zip(row, slopes))
                    for row, z in zip(rows, roots)
                ]
                return WEIGHTS @ [cdf(z) for z in roots], WEIGHTS @ parts

            return at

        real, pricing = law(0 * shift), law(-shift)
        floor = brentq(lambda x: real(x)[0] - 0.05, 0.85, 1.1, xtol=1e-9)
        return brentq(lambda x: np.divide(*pricing(x)[::-1]) - floor, floor, 1.1 * floor, xtol=1e-9)

    return Problem(
        lambda: strikes(G2(DAYS_CURVE, *sets.T)),
        lambda: [
            loop(
                "`brentq` over QuantLib",
                lambda i: one(sets[i], corr[i]),
                np.arange(len(sets)),
                sample=50,
                target=20,
            ),
            Peer("NumPy Newton", lambda: vectorised(sets[:, :2], sets[:, 2:4], corr)),
        ],
    )


def _calibration(model: type, starts: int) -> Problem:
    """The difference column has each side's root mean square price error."""
    expiry, tenor, handle = (
        np.repeat(np.arange(1, 6), 5),
        np.tile(np.arange(1, 6), 5),
        quantlib_curve(DAYS_CURVE),
    )
    unit = Swaptions(expiry, tenor, np.full(25, 0.01))
    vols = (
        0.01
        * np.asarray(unit.prices(G2(DAYS_CURVE, *G2_SETS[2])) / unit.quoted_prices(DAYS_CURVE))
        * np.random.default_rng(0).uniform(0.99, 1.01, 25)
    )
    quotes = Swaptions(expiry, tenor, vols)

    def quantlib() -> float:
        index = quantlib_index(handle, ql.Period("1Y"))
        helpers = [
            ql.SwaptionHelper(
                ql.Period(f"{start}Y"),
                ql.Period(f"{length}Y"),
                ql.QuoteHandle(ql.SimpleQuote(vol)),
                index,
                ql.Period("1Y"),
                DAYS,
                DAYS,
                handle,
                ql.BlackCalibrationHelper.RelativePriceError,
                ql.nullDouble(),
                1.0,
                ql.Normal,
            )
            for start, length, vol in zip(expiry, tenor, vols)
        ]
        errors = []
        for p in starting_points(model, starts):
            fitted = (
                ql.HullWhite(handle, p[0], np.exp(p[1]))
                if model is HullWhite
                else ql.G2(handle, p[0], np.exp(p[2]), p[1], np.exp(p[3]), p[4])
            )
            engine = (
                ql.JamshidianSwaptionEngine(fitted)
                if model is HullWhite
                else ql.G2SwaptionEngine(fitted, 6, 16)
            )
            for helper in helpers:
                helper.setPricingEngine(engine)
            fitted.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(1000, 100, 1e-8, 1e-8, 1e-8))
            errors.append(np.sqrt(np.mean([helper.calibrationError() ** 2 for helper in helpers])))
        return min(errors)

    # Each swaption is a put at par on the bond that pays its fixed leg.
    discounts, years = np.append(1, DAYS_CURVE.discounts), np.arange(1, 6)
    paid = (years <= tenor[:, None]) * discounts[expiry[:, None] + years]
    flows = paid * ((discounts[expiry] - discounts[expiry + tenor]) / paid.sum(axis=1))[:, None]
    flows = (flows + paid * (years == tenor[:, None])) / discounts[expiry, None]
    quoted = np.asarray(quotes.quoted_prices(DAYS_CURVE)) / discounts[expiry]

    def errors(points: np.ndarray) -> np.ndarray:
        p, size = points.reshape(-1, 1, 1, points.shape[-1]), 1 + (model is G2)
        speed, vol = p[..., :size], np.exp(p[..., size : 2 * size])
        corr = np.eye(size) + p[..., -1:] * (1 - np.eye(size))
        covariance = (
            corr * vol * vol.swapaxes(2, 3) * decay(speed + speed.swapaxes(2, 3), expiry[:, None, None])
        )
        loadings = decay(speed, years[:, None]) @ np.linalg.cholesky(covariance)
        law = Conditioned(np.tile(flows, (len(p), 1)), loadings.reshape(-1, 5, size), *RULES[size])
        puts = law.at(np.ones(len(p) * 25))[0] - law.partial_mean()
        return puts.reshape(*points.shape[:-1], 25) / quoted - 1

    def vectorised() -> float:
        box = {
            HullWhite: [[-0.2, -11], [5, -1.4]],
            G2: [[-0.2, -0.2, -11, -11, -0.9999], [5, 5, -1.4, -1.4, 0.9999]],
        }
        fitted = least_squares(errors, starting_points(model, starts), *box[model])
        return np.sqrt(np.mean(errors(fitted) ** 2, axis=-1)).min()

    return Problem(
        lambda: calibrate(model, DAYS_CURVE, quotes, starts=starts).rms,
        lambda: [Peer("QuantLib, same starts", quantlib), Peer("NumPy, same starts", vectorised)],
        lambda: 0.0,
    )


@row("`calibrate`: Hull-White to 25 swaptions", grows=False)
def hull_white_fit(_: int) -> Problem:
    return _calibration(HullWhite, 2)


@row("`calibrate`: G2++ to 25 swaptions", grows=False)
def g2_fit(_: int) -> Problem:
    return _calibration(G2, 8)
