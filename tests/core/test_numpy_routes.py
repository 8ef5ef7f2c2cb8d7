"""What runs in NumPy on concrete numbers, against its traced route or a closed form."""

import dataclasses

import jax
import mpmath
import numpy as np
import pytest

import jaxrisk as jr
from jaxrisk.fitting.smile import smile_of
from jaxrisk.numerics import normal
from jaxrisk.numerics.black import implied_log_std, time_value
from jaxrisk.portfolio.concrete import cells_suffice, plain_floor
from jaxrisk.portfolio.revalue import terms_at
from jaxrisk.strategies.run import Calendars
from tests.support import approx, black_put

CRASHES = jr.Mixture([0.9, 0.1], [0.1, -0.3], [0.1, 0.4])
STOCK = jr.MixtureStock(100, 0.08, 0.25, 0.03, shape=CRASHES)
MEASURES = [jr.ES(0.9), jr.VaR(0.9), jr.VaR(0.9, "lower"), jr.CTE(0.9), jr.CLTE(0.9), jr.Wang(0.7)]


@pytest.mark.parametrize("route", [normal.cdf, jax.jit(normal.cdf)], ids=["numpy", "traced"])
def test_the_normal_cdf_holds_far_into_the_tail(route):
    x = np.array([-np.inf, -37, -20, -5, -1e-9, -0.0, 0, 0.3, 6, np.inf])
    np.testing.assert_allclose(route(x), [float(mpmath.ncdf(one)) for one in x], rtol=3e-13)
    assert np.isnan(route(np.array(np.nan)))


def test_blacks_formula_and_its_inverse():
    strike, std = np.array([[5.0], [80], [100], [130], [900]]), np.array([0.15, 0.4, 3])
    values = time_value(100.0, strike, std)
    assert values[:3] == approx(black_put(100, strike[:3], std), rel=1e-11, abs=0)
    assert implied_log_std(100.0, strike, values) == approx(np.tile(std, (5, 1)), rel=1e-12)
    assert np.isnan(implied_log_std(100.0, 90.0, np.array([0, 90, np.nan]))).all()


def test_a_mixture_answers_as_it_does_under_tracing():
    def answers(law):
        chances = np.array([0, 1e-30, 0.05, 0.5, 1 - 1e-9, 1])
        return law.quantile(chances), law.landmarks(np.linspace(-5, 5, 7)), law.vol(np.array([0.5, 1.2]), 2.0)

    for plain, traced in zip(answers(CRASHES), jax.jit(answers)(CRASHES)):
        assert isinstance(plain, np.ndarray) and plain == approx(traced, rel=1e-11)


def test_a_closed_over_mixture_of_jaxs_arrays_answers_under_jit():
    def answers(law):
        return law.cdf(0.9), law.put(0.9), law.quantile(0.05), law.vol(0.9, 1.0), law.rescaled(2, 0.3).mean()

    on_device = jax.device_put(CRASHES)
    assert jax.jit(lambda: answers(on_device))() == approx(answers(CRASHES), rel=1e-11)


def test_a_curve_answers_as_it_does_under_tracing():
    def answers(rates):
        curve = jr.Curve.from_zero_rates([1, 10], rates, frequency=2)
        return (
            curve.discount([0, 0.5, 4, 10]),
            curve.zero_rate(3.0),
            jr.Stock(100, 0, 0.2, curve).forward(2.0),
        )

    rates = np.array([0.03, 0.04])
    assert answers(rates)[0][[0, 1, 3]] == approx([1, 1 / 1.015, 1.02**-20], rel=1e-13)
    for plain, traced in zip(answers(rates), jax.jit(answers)(rates)):
        assert not isinstance(plain, jax.Array) and plain == approx(traced, rel=1e-13)


@pytest.mark.parametrize("route", [jr.Curve.discount, jax.jit(jr.Curve.discount)], ids=["numpy", "traced"])
def test_a_batch_of_curves_gives_each_ones_discount(route):
    rates = np.array([0.03, 0.05])
    for times in ([1, 10], [[1, 10], [2, 5]]):
        assert route(jr.Curve.from_zero_rates(times, rates[:, None]), 3.0) == approx(np.exp(-3 * rates))


def test_a_batch_of_rates_is_not_spread_over_as_many_assets():
    spot, rates = np.array([100.0, 50]), np.array([0.01, 0.05])
    equities, forwards = jr.Equities(spot, 0.05, 0.2, 0.3, rates), np.exp(2 * rates)[:, None] * spot
    assert equities.forward(2.0) == approx(forwards)
    assert jr.Scenarios(spot, spot[None], rates, horizon=2).forward(2.0) == approx(forwards)
    assert jr.Basket(equities, [1, 2]).forward(2.0) == approx(forwards @ [1, 2])


def test_the_fit_of_a_smile():
    strike = np.linspace(55, 125, 36)
    puts = 0.9 * black_put(102, strike, 0.08) + 0.1 * black_put(82, strike, 0.2)
    mid, call = puts - (strike > 100) * (strike - 100), strike > 100
    mid[12] *= 2  # an arbitrage
    quotes = strike, (0.98 * mid - 0.01).clip(0), 0.98 * mid + 0.01
    plain = smile_of(*quotes, 100.0, 0.98, call, "mixture", None)
    traced = jr.fit_smile(*quotes, forward=100, discount=0.98, call=call, model="mixture")
    assert (plain.status, plain.inside, plain.arbitrage) == (0, traced.inside, 1)
    assert plain.smile.put(strike) == approx(traced.smile.put(strike), rel=1e-6)


@pytest.mark.parametrize("measure", MEASURES, ids=repr)
@pytest.mark.parametrize("weighted", [False, True])
def test_the_floor_of_a_sample_with_ties(measure, weighted):
    random = np.random.default_rng(0)
    values, counts = (
        random.normal(size=5000).round(3),
        random.integers(0, 4, 5000) if weighted else np.ones(5000),
    )
    assert plain_floor(measure, values, counts / counts.sum()) == approx(
        measure.floor(jr.Empirical(values, counts)), rel=1e-12
    )


def scenarios_and_book():
    """A foreign asset; and options that expire sooner, then and later, some of them American."""
    outcomes = [100, 50, 1] * np.exp(np.random.default_rng(0).normal(0, [0.2, 0.3, 0.05], (2000, 3)))
    terms = {"dividend": [0.01, 0.03, 0.02], "pays_in": [-1, 2, -1], "vol_response": 0.3}
    market = jr.Scenarios([100, 50, 1], outcomes, 0.05, horizon=0.5, **terms)
    kinds = {
        "call": [False, True, False, False],
        "asset": [0, 1, 1, 0],
        "american": [True, True, False, True],
    }
    options = jr.Quotes([105, 55, 45, 90], None, [12.0, 5, 2.5, 1.2], expiry=[1, 2, 0.5, 0.2], **kinds)
    return market, jr.Book([10, 5, 0], options, [4, -3, 6, -2], cash=100)


@pytest.mark.parametrize("measure", [jr.ES(0.95), jr.VaR(0.9)], ids=repr)
def test_a_problems_risk_on_scenarios(measure):
    market, book = scenarios_and_book()
    plain = jr.Problem(market, measure, book, jr.Puts(90, 3), horizon=0.5).risk(np.zeros(1))
    traced = jr.book_risk(market, measure, book, horizon=0.5)
    assert (plain.risk, plain.floor, plain.error) == approx(
        (traced.risk, traced.floor, traced.error), rel=1e-10
    )


@pytest.mark.slow
def test_the_terms_of_american_options():
    market, book = scenarios_and_book()
    plain, traced = (route(market, book.options, np.array(0.5)) for route in (terms_at, jax.jit(terms_at)))
    assert plain.log_std == approx(traced.log_std, rel=1e-8) and plain.premiums.max() > 1
    assert plain.premiums == approx(np.asarray(traced.premiums), abs=1e-7)


@pytest.mark.parametrize("measure", [jr.ES(0.99), jr.VaR(0.95)], ids=repr)
def test_an_order_on_a_mixture_has_the_risk_of_the_traced_route(measure):
    puts, terms = (
        jr.Puts([60, 75, 85, 95], [0.2, 0.9, 2.2, 5.1]),
        {"shares": 100, "horizon": 1, "budget": 150},
    )
    order, exact = (
        jr.listed_puts(STOCK, measure, puts, **terms),
        jr.envelope_puts(STOCK, measure, puts, **terms),
    )
    assert order.quantity == approx(exact.quantity, abs=1e-7) and order.quantity.any()
    assert (order.risk, order.unhedged_risk) == approx((exact.risk, exact.unhedged_risk), rel=1e-11)


def test_markets_that_share_their_outcomes_keep_their_own_probabilities():
    calm = jr.Scenarios([100], [[60], [90], [110]], 0, horizon=1, probabilities=[0.01, 0.19, 0.8])
    tense = dataclasses.replace(calm, probabilities=np.array([0.2, 0.2, 0.6]))
    terms = {"horizon": 1, "budget": 0, "other_markets": [tense]}
    assert tense.outcomes is calm.outcomes
    assert jr.Problem(calm, jr.ES(0.8), jr.Book(1), jr.Puts(90, 3), **terms).solve().risk == approx(40)


def test_cells_do_not_stand_in_for_a_book_that_falls_and_rises_or_that_outlives_the_horizon():
    def suffice(held, expiry=None):
        return cells_suffice(STOCK, jr.VaR(0.95), jr.Book(1, jr.Puts(90, 3, expiry=expiry), held), 1.0)

    assert suffice(1) and suffice(-1) and not suffice(1.01) and not suffice(1, expiry=2)


def test_the_alternatives_to_a_short_have_its_exact_var():
    calls = jr.Quotes([110, 125], [5, 1.5], [5.2, 1.6], call=True)
    bare, *_ = jr.alternatives(STOCK, jr.VaR(0.95), calls, [0.5, 0], horizon=1, shares=-1)
    assert bare.var == approx(np.exp(-0.03) * STOCK.law(1.0).quantile(0.95) - 100, rel=1e-11)


def test_the_alternatives_for_a_book_count_its_own_strikes():
    book = jr.Book(1, jr.Puts(55.55, 0.2), 0.5)
    bare, *_ = jr.alternatives(STOCK, jr.ES(0.95), jr.Puts(90, 3), [0.5], horizon=1, shares=book)
    assert bare.es == approx(jr.book_risk(STOCK, jr.ES(0.95), book, horizon=1).risk, rel=1e-10)


def test_the_worst_day_of_a_crash_values_an_american_put_on_that_day():
    days = np.datetime64("2020-01-01") + np.array([0, 73, 146])
    stock, option = jr.Stock(100, 0.08, 0.3, 0.06), jr.American(jr.Put(100, 1))
    put = jr.Puts(100, today := float(jr.price(stock, option).price), expiry=1, american=True)
    (found,) = jr.stress(stock, put, 0.5, days, [100, 80, 99], horizon=0.4)
    later = float(jr.price(jr.Stock(80, 0.08, 0.3, 0.06), jr.American(jr.Put(100, 0.8))).price)
    assert found.worst_day == days[1]
    assert found.worst_hedged_loss == approx(100 + today / 2 - np.exp(-0.012) * (80 + later / 2), rel=1e-8)


def test_calendars_in_stretches_are_whole_runs():
    history, phases = jr.surface_history().days(0, 700), np.linspace(0, 0.99, 70)
    strategy = jr.Strategy(0.25, 0.95, 1 / 12, take_profit=2, invested=0.9, ladder=2)
    found = Calendars(history).run(strategy, phases)
    whole = jr.run_strategy(history, dataclasses.replace(strategy, phase=phases))
    for name in ("growth", "drawdown", "premium", "recovered", "costs", "value"):
        np.testing.assert_allclose(getattr(found, name), getattr(whole, name), rtol=1e-11)
