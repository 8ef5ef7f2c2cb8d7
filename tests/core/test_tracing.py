"""What raises when it is concrete fails under `jit`."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxrisk as jr
from jaxrisk.core.results import failed
from tests.solver_cases import CASES, SHOCKS

# Each call takes its numbers from `v(name, default)`, so that any of them can be spoilt or traced.


def stock(v, name=""):
    terms = {"spot": 100, "drift": 0.04, "vol": 0.2, "rate": 0.03, "dividend": 0.01}
    return jr.Stock(*(v(name + key, value) for key, value in terms.items()))


def equities(v):
    corr = v("corr", [[1, 0.4], [0.4, 1]])
    return jr.Equities(v("spot", [100, 90]), v("drift", 0.06), v("vol", [0.2, 0]), corr, v("rate", 0.03))


def basket(v):
    return jr.Basket(equities(v), v("weights", [0.5, 0.5]))


def curve(v):
    return jr.Curve(v("times", [1, 10]), v("discounts", [0.97, 0.7]))


def bond(v, name=""):
    model = jr.HullWhite(curve(v), v(f"{name}reversion", 0.05), v(f"{name}vol", 0.01))
    return jr.Bond(v("dates", [2, 5]), v("cash", [4, 104]), model)


def scenarios(v):
    outcomes, chances = v("outcomes", [[80], [95], [120]]), v("probabilities", [0.2, 0.3, 0.5])
    return jr.Scenarios(v("spot", [100]), outcomes, v("rate", 0), horizon=v("own", 1), probabilities=chances)


def smile(v):
    terms = {"forward": 100, "a": 0.03, "b": 0.1, "rho": -0.5, "m": 0, "sigma": 0.2}
    return jr.Smile(*(v(name, value) for name, value in terms.items()))


def laws(v):
    return jr.MarketLaws(lognormal(v), smile(v), v("rate", 0), horizon=v("own", 1))


def lognormal(v):
    return jr.Lognormal(v("log_mean", 4.6), v("log_std", 0.2))


def sample(v):
    return jr.Empirical(v("values", [80, 95, 120]), v("chances", [0, 0, 1]))


def puts(v, **more):
    strike, ask = v("strike", [60, 70, 80, 90]), v("ask", [0.02, 0.2, 0.9, 2.8])
    return jr.Puts(strike, ask, v("asset", 0), expiry=v("expiry", 1), **more)


def book(v):
    terms = {"call": [False, True], "asset": v("asset", 0), "expiry": v("expiry", 1)}
    options = jr.Quotes(v("strike", [90, 110]), v("bid", [2.6, 5]), v("ask", [2.8, 5.4]), **terms)
    return jr.Book(v("shares", [-1]), options, v("held", [1, -1]), v("cash", 5))


def call(v):
    return jr.Call(v("strike", 100), v("expiry", 1))


def es(v):
    return jr.ES(v("level", 0.95))


def bernoulli(v):
    own, hedge = v("loadings", [0.3, 0]), v("hedge_loadings", [0.1, 0.3])
    return jr.BernoulliLattice(v("spot", 100), v("drift", 0.1), own, v("hedge", 0.06), hedge, v("rate", 0), 2)


def gaussian(v):
    return jr.GaussianLattice(stock(v), stock(v, "hedge "), v("corr", 0.7), 2)


def held(v):
    return {"quantity": v("quantity", [0, 0.3, 0.2, 0]), "horizon": v("horizon", 1)}


def joint(solver):
    def solve(v):
        return solver(equities(v), jr.VaR(v("level", 0.95)), puts(v), shares=v("shares", [1, 1]), **held(v))

    return solve


def deal(solver, lattice, **more):
    return lambda v: solver(lattice(v), call(v), es(v), target=v("target", 0.5), **more)


def trade(solver, **terms):
    return lambda v: solver(stock(v), call(v), es(v), **{name: v(name, x) for name, x in terms.items()})


def continuous(solver, **terms):
    return lambda v: solver(stock(v), call(v), **{name: v(name, x) for name, x in terms.items()})


@functools.cache
def claim():
    with jax.ensure_compile_time_eval():
        return jr.continuous_raroc(jr.Stock(100, 0.04, 0.2, 0.03), jr.Call(100, 1), capital=7, surplus=0.02)


def swaptions(v):
    return jr.Swaptions([1, 2], 3, v("vols", [0.3, 0.28]), v("strikes", [0.03, 0.04]), kind="black")


def distortion(v):
    end, bump = v("end", 1), v("bump", 0)
    return jr.Distortion(lambda u: end * u + bump * u * (1 - u))


def reducing(v):
    weight = v("weight on the highest", 0)
    return jr.Claim(lambda spot: spot + weight * jnp.max(spot), v("expiry", 1))


SOLVERS = {
    "optimal_put": lambda v: jr.optimal_put(stock(v), es(v), horizon=v("horizon", 1), budget=v("budget", 1)),
    "optimal_put, laws": lambda v: jr.optimal_put(laws(v), es(v), horizon=v("horizon", 1)),
    "least_budget": lambda v: jr.least_budget(
        stock(v), es(v), horizon=v("horizon", 1), max_risk=v("most", 25)
    ),
    "frontier": lambda v: jr.frontier(stock(v), es(v), horizon=v("horizon", 1), budgets=2),
    "put_price": lambda v: jr.put_price(basket(v), v("strike", 90), horizon=v("horizon", 1), method="ub"),
    "put_price, a book of bonds": lambda v: jr.put_price(
        jr.Bond.book([bond(v), bond(v, "other ")], v("units", [1, 2])), 280, horizon=v("horizon", 1)
    ),
    "price": lambda v: jr.price(laws(v), jr.Put(v("strike", 90), v("horizon", 1))),
    "price, Bermudan": lambda v: jr.price(stock(v), jr.Bermudan(call(v), v("dates", [0.3, 0.6]))),
    "greeks": lambda v: jr.greeks(stock(v), call(v)),
    "exercise_boundary": lambda v: jr.exercise_boundary(stock(v), jr.American(call(v)), time=v("time", 0.5)),
    "black_scholes": lambda v: jr.black_scholes(
        stock(v), call(v) - v("times", 1) * jr.Put(90, v("other", 1))
    ),
    "implied_vol": lambda v: jr.implied_vol(
        call(v), v("price", 9), spot=v("spot", 100), rate=v("rate", 0.03)
    ),
    "envelope_puts": lambda v: jr.envelope_puts(
        stock(v), es(v), puts(v), shares=v("shares", 1), horizon=v("horizon", 1), budget=v("budget", 1)
    ),
    "quoted_strike": lambda v: jr.quoted_strike(puts(v), v("floor", 66)),
    "hedged_risk": lambda v: jr.hedged_risk(scenarios(v), es(v), puts(v), shares=v("shares", [1]), **held(v)),
    "hedged_risk, one asset": lambda v: jr.hedged_risk(
        jr.MarketLaws(sample(v), lognormal(v), 0, horizon=1), es(v), puts(v), shares=v("shares", 1), **held(v)
    ),
    "book_risk": lambda v: jr.book_risk(scenarios(v), es(v), book(v), horizon=v("horizon", 1)),
    "hedge_greeks": lambda v: jr.hedge_greeks(stock(v), puts(v, bid=v("bid", [0, 0.1, 0.8, 2])), **held(v)),
    "exact_var": joint(jr.exact_var),
    "linearised_var": joint(jr.linearised_var),
    "risk_contributions": lambda v: jr.risk_contributions(
        basket(v), es(v), horizon=v("horizon", 1), strike=v("strike", 90), ratio=v("ratio", 1), method="ub"
    ),
    "split_strike": lambda v: jr.split_strike(basket(v), v("strike", 90), horizon=v("horizon", 1)),
    "good_deal_risk": deal(jr.good_deal_risk, bernoulli, hedge=lambda *_: 0.5),
    "best_order": lambda v: jr.best_order(
        scenarios(v), es(v), jr.Book(1), jr.Puts([90], v("ask", [3])), horizon=1, budget=v("budget", 1)
    ),
    "simulate_scenarios": lambda v: (
        jr.simulate_scenarios(
            np.random.default_rng(0).normal(0, 0.01, (300, 1)),
            "lognormal",
            spot=v("spot", [1]),
            drift=v("drift", 0),
            rate=0,
            horizon=0.1,
            count=1000,
            vol=v("vol", 0.2),
            key=jax.random.key(0),
        ).outcomes
    ),
    "calibrate": lambda v: jr.calibrate(jr.HullWhite, curve(v), swaptions(v), starts=1),
    "fit_smile": lambda v: jr.fit_smile(
        v("strike", [70, 80, 90, 100, 110, 120]),
        v("bid", [0.15, 0.85, 2.7, 6.4, 11.9, 19.2]),
        v("ask", [0.25, 0.95, 2.9, 6.6, 12.1, 19.4]),
        forward=v("forward", 103),
        discount=v("discount", 0.97),
    ),
    "fit_garch": lambda v: jr.fit_garch(v("returns", SHOCKS[:300, 0] * np.repeat([0.01, 0.02, 0.01], 100))),
    "raroc_index": lambda v: jr.raroc_index(
        v("profit", [-1, 2, 3]), jr.WeightedVaR(v("levels", [0.5, 0.9]), v("weights", [0.5, 0.5]))
    ),
    "raroc_index, a distortion": lambda v: jr.raroc_index(sample(v), distortion(v)),
    "hedged_raroc": trade(jr.hedged_raroc, price=11, ratio=0.6),
    "max_raroc": trade(jr.max_raroc, price=11),
    "raroc_quote": trade(jr.raroc_quote, target=0.2),
    "raroc_regimes": trade(jr.raroc_regimes),
    "approximate_risk": trade(functools.partial(jr.approximate_risk, side="buyer"), price=8),
    "continuous_raroc": continuous(jr.continuous_raroc, capital=7, surplus=0.02),
    "capital_for_raroc": continuous(jr.capital_for_raroc, surplus=0.02, target=0.2),
    "best_surplus": continuous(jr.best_surplus, capital=7, success=0.6),
    "replicate": lambda v: jr.replicate(stock(v), call(v), claim(), time=v("time", 0.5), spot=v("now", 95)),
    "simulate_replication": lambda v: jr.simulate_replication(
        stock(v), call(v), claim(), steps=2, key=jax.random.key(0), paths=50
    ),
    "good_deal_step": lambda v: jr.good_deal_step(
        v("values", [0, 1, 3]),
        v("chances", [0.2, 0.3, 0.5]),
        es(v),
        target=v("target", 1),
        excess=v("excess", [-2, 0, 1]),
    ),
    "good_deal": deal(jr.good_deal, bernoulli),
    "good_deal_at": lambda v: jr.good_deal_at(
        bernoulli(v), call(v), es(v), target=v("target", 0.5), step=v("step", 1), spot=v("now", 110)
    ),
    "good_deal_greeks": deal(jr.good_deal_greeks, bernoulli),
    "good_deal_limit": deal(jr.good_deal_limit, gaussian),
    "static_good_deal": deal(jr.static_good_deal, bernoulli),
    "good_deal_bsde": deal(jr.good_deal_bsde, bernoulli),
    "good_deal_driver": deal(jr.good_deal_driver, bernoulli, z=np.ones(3)),
}


def answers(law):
    return jnp.stack([law.cdf(90.0), law.put(90.0), law.partial_mean(90.0), law.quantile(0.3), law.mean()])


# These are no solvers, and have no status: they give NaN.
METHODS = {
    "Lognormal": lambda v: answers(lognormal(v))[:4],
    "Empirical": lambda v: answers(sample(v)),
    "Smile": lambda v: answers(smile(v))[:4],
    "Mixture": lambda v: answers(
        jr.Mixture(v("weights", [0.9, 0.1]), v("log_means", [4.6, 4.4]), v("log_stds", [0.1, 0.3]))
    )[:4],
    "Comonotonic": lambda v: answers(jr.Comonotonic([lognormal(v)], v("weights", [2]))),
    "SumOfLognormals": lambda v: answers(
        jr.SumOfLognormals(v("weights", [1, 1]), v("means", [50, 50]), v("loadings", [[0.2], [0.1]]))
    )[:4],
    "Curve": lambda v: curve(v).discount(v("time", 0.5)),
    "Curve.from_zero_rates": lambda v: jr.Curve.from_zero_rates([1, 2], v("rates", [0.03, 0.04])).discount(
        0.5
    ),
    "Curve.from_par_yields": lambda v: jr.Curve.from_par_yields([1, 2], v("rates", [0.03, 0.04])).discount(
        0.5
    ),
    "Claim": lambda v: reducing(v).expiry,
    "Bond.price": lambda v: bond(v).price(),
    "Bond.yield_at": lambda v: bond(v).yield_at(v("price", 90), v("horizon", 1)),
    "Caps": lambda v: jr.Caps([2, 3], v("vols", [0.01, 0.01])).quoted_prices(curve(v)),
    "G2": lambda v: jr.Caps([2], [0.01]).prices(
        jr.G2(curve(v), v("a", 0.7), v("b", 0.08), v("sigma", 0.02), v("eta", 0.01), v("rho", -0.7))
    ),
    "VaR.weight": lambda v: jr.VaR(v("level", 0.95)).weight(0.5),
    "Wang.floor": lambda v: jr.Wang(v("shift", 0.5)).floor(sample(v)),
}
CALLS = SOLVERS | METHODS
SPOILT = [np.nan, np.inf, -np.inf, -1, -0.3, 0, 0.1, 0.5, 0.999, 1, 1.5, 4.5, 95]


def unanswered(answer):
    if isinstance(answer, jr.Result):
        return jnp.all(failed(answer.status))
    return jnp.all(jnp.isnan(answer))


def test_every_pure_solver_is_here():
    assert {name.split(",")[0] for name in CASES} == {name.split(",")[0] for name in SOLVERS}


@pytest.mark.thorough
@pytest.mark.parametrize("name", CALLS)
def test_what_raises_when_concrete_fails_under_jit(name):
    def solve(numbers):
        return CALLS[name](lambda key, default: numbers.setdefault(key, np.array(default, float)))

    def raises(numbers):
        try:
            jax.eval_shape(lambda: solve(numbers))  # NumPy's numbers stay concrete, and nothing compiles
        except ValueError:
            return True
        return False

    def agrees(changes):
        numbers = jax.tree.map(np.copy, valid)
        for key, place, value in changes:
            numbers[key].flat[place % numbers[key].size] = value
        raised = raises(numbers)
        assert not raised or fails(numbers), changes
        return raised

    assert not raises(valid := {})
    fails = jax.jit(lambda numbers: unanswered(solve(numbers)))
    assert not fails(valid)
    singles = [(key, place, x) for key in valid for place in {0, valid[key].size - 1} for x in SPOILT]
    assert sum(agrees([change]) for change in singles) >= 3 * len(valid) - 3

    value = st.sampled_from(SPOILT) | st.floats(-5, 5).map(lambda x: round(x, 3))
    change = st.tuples(st.sampled_from(list(valid)), st.integers(0, 5), value)

    @settings(max_examples=15)
    @given(st.lists(change, min_size=1, max_size=3))
    def several(changes):
        agrees(changes)

    several()


def test_legs_with_different_traced_expiries_have_no_price():
    price = jax.jit(
        lambda t: jr.black_scholes(jr.Stock(100, 0.05, 0.2, 0.03), jr.Call(100, 1) - jr.Call(100, t))
    )
    assert np.isnan(price(2.0)) and price(1.0) == 0


def test_a_bad_element_of_a_batch_built_under_jit_spoils_only_itself():
    def prices(expiry, corr):
        spread = jr.black_scholes(jr.Stock(100, 0.05, 0.2, 0.03), jr.Call(100, 1) - jr.Call(110, expiry))
        return spread, jr.Equities([1, 1], 0, 0.2, corr, 0).corr[..., 0, 0]

    found = jax.jit(prices)(np.array([1.0, 2]), np.array([[[1, 0.3], [0.3, 1]], [[1, 0.3], [0.4, 1]]]))
    assert np.isnan(found).tolist() == [[False, True]] * 2


def test_arrays_that_jit_closes_over_are_still_checked():
    early = jr.Puts(90, 3, expiry=jnp.array([0.5]))
    with pytest.raises(ValueError, match="must not be before the horizon"):
        jax.jit(lambda x: jr.hedge_greeks(jr.Stock(x, 0, 0.2, 0), early, [1], horizon=1))(100.0)


def test_a_put_with_no_bid_cannot_be_sold():
    with pytest.raises(ValueError, match=r"quantity\[1\] is -1, .* only if it has a bid"):
        jr.hedged_risk(jr.Stock(100, 0, 0.2, 0), jr.ES(0.9), jr.Puts([90, 80], [3, 1]), [1, -1], horizon=1)


def test_a_stress_test_sells_at_the_bid_too():
    def loss(puts):
        dates = np.array(["2020-01-01", "2021-01-01"], "datetime64[D]")
        return jr.stress(jr.Stock(100, 0, 0.2, 0), puts, [-1], dates, [100, 90], horizon=1)[0].hedged_loss

    assert loss(jr.Puts(80, 1.0, bid=0.75)) == pytest.approx(10 - 0.75)
    with pytest.raises(ValueError, match="only if it has a bid"):
        loss(jr.Puts(80, 1.0))


@pytest.mark.parametrize(
    "payoff",
    [
        lambda s: jnp.where(jnp.max(s) > 130, 0.0, jnp.maximum(s - 100, 0)),
        lambda s: jnp.maximum(s - 100, 0) * (jnp.min(s) > 80),
        lambda s: jnp.maximum(jnp.mean(s) - 100, 0),
        lambda s: jnp.maximum(s[-1] - s, 0),
        lambda s: jnp.cumsum(s),
        lambda s: jax.lax.cummax(s, reverse=True) - s,
    ],
    ids=["up and out", "down and out", "Asian", "indexed", "summed", "lookback"],
)
def test_a_claim_on_a_path_is_refused(payoff):
    with pytest.raises(ValueError, match="is not a path"):
        jr.Claim(payoff, 1)


def test_a_users_function_is_read_again_when_its_data_change():
    strikes, power = np.array([90.0, 110]), [1.0]

    def payoff(spot):
        return jnp.sum(jnp.maximum(spot[..., None] - strikes, 0), axis=-1)

    def bent(u):
        return u ** power[0]

    lattice = bernoulli(lambda _, default: default)
    for _ in range(2):
        found = jr.static_good_deal(lattice, jr.Claim(payoff, 1), jr.ES(0.9), target=0.5)
        truth = jr.static_good_deal(lattice, jr.Spread(strikes, [1, 1], [0, 0], 1), jr.ES(0.9), target=0.5)
        assert found.ask == pytest.approx(float(truth.ask))
        assert jr.Distortion(bent).floor(jr.Empirical([0, 1])) == pytest.approx(1 - 0.5 ** power[0])
        strikes, power[0] = strikes + 0.01, 0.5
