"""Good-deal prices stay in the payoff's range, and their errors cover the truth."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import jaxrisk as jr
from tests.errors.truths import assert_covers, each
from tests.support import approx, black_put

TARGETS = [0.3, 0.5, 1, 3, 10, 100, np.inf]


def draw(count, seed):
    """Claims of six kinds, four with jumps or narrow peaks, and their markets."""
    random = np.random.default_rng(seed)
    vol, years, width = np.exp(random.uniform(np.log([0.05, 0.05, 0.02]), np.log([0.5, 3, 1]), (count, 3))).T
    strike = 100 * np.exp(vol * years**0.5 * random.normal(0, 1.2, count))
    return {
        "kind": random.integers(6, size=count),
        "strike": strike,
        "top": strike * np.exp(vol * years**0.5 * width),
        "vol": vol,
        "years": years,
        "drift": random.uniform(-0.1, 0.15, count),
        "hedge_drift": random.uniform(0, 0.04, count),
        "corr": random.choice([-0.9, 0, 0.5, 0.7, 0.99, 1], count),
        "angle": random.choice([0, np.pi / 4, np.arctan(0.5), 0.3, 1.1, 2], count),  # some trees recombine
        "level": random.choice([0.5, 0.7, 0.95, 0.999], count),
        "target": random.choice(TARGETS, count),
    }


def claim(case):
    def payoff(spot):
        call, above, below = jnp.maximum(spot - case["strike"], 0), spot > case["strike"], spot < case["top"]
        kinds = [call, jnp.maximum(case["strike"] - spot, 0), above, above & below, call * below]
        return jnp.select(
            [case["kind"] == kind for kind in range(5)],
            kinds,
            jnp.minimum(call, case["top"] - case["strike"]),
        )

    return jr.Claim(payoff, case["years"])


def bernoulli(case, steps):
    angles = case["angle"] + jnp.array([0, 1]) * jnp.arccos(case["corr"])
    own, hedge = jnp.stack([jnp.cos(angles), jnp.sin(angles)], axis=-1)
    return jr.BernoulliLattice(
        100, case["drift"], case["vol"] * own, case["hedge_drift"], 0.2 * hedge, 0.02, steps
    )


def gaussian(case, steps):
    stock = jr.Stock(100, case["drift"], case["vol"], 0.02)
    return jr.GaussianLattice(stock, jr.Stock(100, case["hedge_drift"], 0.2, 0.02), case["corr"], steps)


def price(lattice, case, solver=jr.good_deal, **options):
    return solver(lattice, claim(case), jr.ES(case["level"]), target=case["target"], **options)


def assert_sound(found, truth, cases, rounding=1e-9, least_solved=0.9):
    solved = found.status == jr.Status.OK
    assert solved.mean() > least_solved
    for value, exact in zip((found.bid, found.ask), truth):
        assert_covers(value[solved], exact[solved], found.error[solved], rounding)
    spread = cases["top"] - cases["strike"]
    most = np.exp(-0.02 * cases["years"]) * np.choose(
        cases["kind"], [np.inf, cases["strike"], 1, 1, spread, spread]
    )
    assert np.all(((found.bid >= 0) & (found.bid <= found.ask + 1e-9) & (found.ask <= most + 1e-12))[solved])


@pytest.mark.thorough
def test_a_short_lattice_is_exact():
    def solve(option, spot, target):
        lattice = jr.BernoulliLattice(spot, 0.06, (0.2, 0.1), 0.05, (0.1, 0.15), 0.02, 31)
        return jr.good_deal(lattice, option, jr.ES(0.95), target=target)

    assert solve(jr.Put(90, 1), 100, np.array([10, np.inf])).bid == approx([0.0008, 0], abs=5e-5)
    digital = solve(jr.Claim(lambda spot: spot > 103, 1), np.linspace(80, 120, 9), 0.4)
    assert np.abs(np.append(digital.bid, digital.ask) - 0.4547).min() < 5e-5 and not digital.error.any()


@pytest.mark.thorough
@pytest.mark.parametrize(("steps", "per_step"), [(5, True), (40, False)])
def test_the_grid_against_the_exact_tree(steps, per_step):
    cases = draw(300, steps)
    found, exact = each(
        lambda case: [
            price(bernoulli(case, steps), case, method=name, per_step=per_step) for name in ("grid", "tree")
        ],
        cases,
    )
    np.testing.assert_array_equal(found.status, exact.status)
    assert_sound(found, (exact.bid, exact.ask), cases)


@pytest.mark.thorough
def test_the_gaussian_grid_against_nested_steps():
    """Two steps, each solved as the linear program that it is, with no smoothing and no list of measures."""
    cases = draw(16, 0)

    def exact(case):
        chances, growth, excess, discount = gaussian(case, 2).branches(case["years"] / 2)
        terms = {"target": case["target"] * (case["years"] / 2) ** 0.5, "excess": excess}
        spots = 100 * jnp.geomspace(growth.min(), growth.max(), 160)
        last = jr.good_deal_step(
            claim(case).payoff(spots[:, None] * growth), chances, jr.ES(case["level"]), **terms
        )
        values = jnp.stack([jnp.interp(100 * growth, spots, side) for side in (last.bid, last.ask)])
        first = jr.good_deal_step(values, chances, jr.ES(case["level"]), **terms)
        return discount**2 * first.bid[0], discount**2 * first.ask[1]

    assert_sound(each(lambda case: price(gaussian(case, 2), case), cases), each(exact, cases), cases)


def monotone(cases, drifts):
    """The bid and the ask of a call, a put or a digital, where a bound is a mean under another drift."""
    years, strike, kind = cases["years"], cases["strike"], cases["kind"]
    forward, std = 100 * np.exp(np.where(kind == 1, drifts[::-1], drifts) * years), cases["vol"] * years**0.5
    put, digital = black_put(forward, strike, std), ndtr(np.log(forward / strike) / std - std / 2)
    return np.exp(-0.02 * years) * np.choose(kind, [put + forward - strike, put, digital])


@pytest.mark.thorough
def test_extrapolation_against_the_limit():
    cases = draw(200, 1)
    cases |= {"kind": cases["kind"] % 3, "target": np.geomspace(0.3, 4, 200)}
    share, sharpe, corr = 1 - cases["level"], (cases["hedge_drift"] - 0.02) / 0.2, cases["corr"]
    bound = cases["target"] * np.exp(-(ndtri(share) ** 2) / 2) / (2 * np.pi) ** 0.5 / share
    spare = np.sqrt((1 - corr**2) * (bound**2 - sharpe**2))
    truth = monotone(cases, cases["drift"] + cases["vol"] * (np.array([[-1], [1]]) * spare - corr * sharpe))
    found = each(lambda case: price(gaussian(case, 36), case, extrapolate=True), cases)
    assert_sound(found, truth, cases, least_solved=0.7)
    assert set(found.status) == {jr.Status.OK, jr.Status.NOT_CONVERGED} and "more steps" in found.message


def test_the_static_bound_against_its_closed_form():
    """The bid of a payoff that rises mixes its mean with its mean over the lowest prices."""
    cases = draw(300, 2)
    cases |= {
        "kind": 2 * (cases["kind"] % 2),
        "target": cases["target"].clip(max=100),
        "vol": 4 * cases["vol"],
    }
    found = each(lambda case: price(gaussian(case, 1), case, jr.static_good_deal), cases)
    years, strike, share = cases["years"], cases["strike"], 1 - cases["level"]
    std, mean, target = (
        cases["vol"] * years**0.5,
        100 * np.exp(cases["drift"] * years),
        cases["target"] * years**0.5,
    )

    def above(score):
        score = np.maximum(score, np.log(strike / mean) / std + std / 2)
        return np.where(cases["kind"] == 0, mean * ndtr(std - score) - strike * ndtr(-score), ndtr(-score))

    tails = np.array([above(-np.inf) - above(ndtri(share)), above(-ndtri(share))]) / share
    truth = np.exp(-0.02 * years) * (above(-np.inf) + target * tails) / (1 + target)
    assert_sound(found, truth, cases)
