"""Ordinary Python, NumPy and pandas values work, or are refused by name."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest

import jaxrisk as jr
from tests.support import ROOT, approx, sample_floor

pytestmark = pytest.mark.filterwarnings("error")
STOCK, ES, CALL = jr.Stock(100, 0.08, 0.2, 0.03), jr.ES(0.95), jr.Call(100, 1)
PUTS, CURVE = jr.Puts([80, 90], [0.9, 2.8], bid=[0.8, 2.6]), jr.Curve([1, 10], [0.97, 0.7])
EQUITIES = jr.Equities([100, 90], 0.06, [0.2, 0.3], 0.4, 0.03)
RETURNS = pandas.DataFrame(np.random.default_rng(0).normal(0, [0.01, 0.03], (400, 2)), columns=["A", "B"])
SCENARIOS = jr.Scenarios([100, 100], 100 * np.exp(10 * RETURNS), 0.03, horizon=1)


def assert_same(found, expected):
    for ours, theirs in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def lattice(steps=2):
    return jr.BernoulliLattice(100, 0.1, (0.3, 0.2), 0.06, (0.1, 0.3), 0.03, steps)


COUNTS = {
    "budgets": lambda n: jr.frontier(STOCK, ES, horizon=1, budgets=n(5)),
    "steps": lambda n: jr.good_deal(lattice(n(2)), CALL, ES, target=0.5, per_step=n(1) > 0),
    "accuracy": lambda n: jax.tree.structure(jr.Exact(n(2))).node_data(),
    "paths": lambda n: jax.tree.structure(jr.MonteCarlo(jax.random.key(0), n(1000))).node_data(),
    "frequency": lambda n: jr.Curve.from_par_yields([1, 2], [0.03, 0.04], frequency=n(2)),
    "count and seed": lambda n: jr.simulate_scenarios(
        RETURNS, "t", spot=[1, 1], drift=0, rate=0, horizon=n(1), count=n(100), seed=n(3)
    ),
    "lot": lambda n: jr.listed_puts(STOCK, ES, PUTS, shares=n(500), horizon=n(1), budget=n(300), lot=n(100)),
    "rebalancing": lambda n: jr.simulate_replication(
        STOCK,
        CALL,
        jr.continuous_raroc(STOCK, CALL, capital=7, surplus=0.02),
        steps=n(2),
        key=jax.random.key(0),
        paths=n(50),
    ),
}


@pytest.mark.parametrize("name", COUNTS)
def test_any_integer_is_a_count(name):
    for kind in (np.int64, np.uint16, np.array, jnp.array):
        assert_same(COUNTS[name](kind), COUNTS[name](int))


def test_a_traced_count_is_refused():
    with pytest.raises(ValueError, match="make it a static argument"):
        jax.jit(COUNTS["budgets"], static_argnums=0)(lambda n: jnp.asarray(n) + 0)


MODELS = {
    "optimal_put": lambda f: jr.optimal_put(f(STOCK), f(ES), horizon=1),
    "black_scholes": lambda f: jr.black_scholes(f(STOCK), f(CALL)),
    "spread": lambda f: (f(CALL) - 2 * f(jr.Put(90, 1)) + f(CALL - CALL)).payoff(np.array([80.0, 120])),
    "floor": lambda f: f(jr.VaR(0.9)).floor(f(STOCK).law(1.0)),
    "laws": lambda f: [f(law).cdf(90.0) for law in (STOCK.law(1.0), jr.Smile.ssvi(100, 0.04, -0.5, 2))],
    "bond": lambda f: f(jr.Bond([2, 5], [4, 104], jr.HullWhite(CURVE, 0.05, 0.01))).price(),
    "caps": lambda f: jr.Caps([2], [0.01]).prices(f(jr.Vasicek(0.03, 0.1, 0.04, 0.01))),
    "basket": lambda f: jr.Basket(f(EQUITIES), [1, 1]).forward(1.0),
    "listed_puts": lambda f: jr.listed_puts(f(SCENARIOS), f(ES), f(PUTS), shares=1, horizon=1, budget=1),
    "hedged_risk": lambda f: jr.hedged_risk(f(SCENARIOS), f(ES), f(PUTS), [0, 1], horizon=1),
    "strike_band": lambda f: jr.strike_band(f(STOCK), f(ES), f(PUTS), [0, 1], horizon=1),
    "alternatives": lambda f: jr.alternatives(f(SCENARIOS), f(ES), f(PUTS), [0, 1], horizon=1),
    "good_deal": lambda f: jr.good_deal(f(lattice()), f(CALL), f(ES), target=0.5, per_step=True),
}


@pytest.mark.parametrize("name", MODELS)
def test_python_numbers_in_a_models_leaves(name):
    found = MODELS[name](lambda model: jax.tree.map(lambda x: x.tolist(), model))
    assert_same(found, MODELS[name](lambda model: model))


def test_a_number_put_in_by_tree_at_is_checked_and_does_not_recompile(caplog):
    def hedge(vol):
        return jr.optimal_put(eqx.tree_at(lambda stock: stock.vol, STOCK, vol), ES, horizon=1).strike

    assert hedge(0.2) == approx(77.0507321)
    with jax.log_compiles():
        hedge(1)
    assert not caplog.records
    with pytest.raises(ValueError, match="vol is -0.2"):
        hedge(-0.2)


def test_a_frame_has_a_sample_in_each_column():
    floors = [sample_floor(RETURNS[name], jr.ES, 0.95) for name in RETURNS]
    assert ES.floor(jr.Empirical(RETURNS)) == approx(floors)
    assert ES.floor(jr.Empirical(RETURNS, pandas.Series(np.ones(400)))) == approx(floors)
    assert jr.raroc_index(RETURNS + 0.01, ES) == approx([*(RETURNS.mean() + 0.01) / -np.add(floors, 0.01)])
    assert jax.eval_shape(lambda: jr.fit_garch(RETURNS)).residuals.shape == (2, 400)


def test_labels_in_different_orders_are_refused():
    spot = pandas.Series({"B": 90.0, "A": 100.0})
    for build in (
        lambda spot: jr.Equities(spot, 0, RETURNS.std(), RETURNS.corr(), 0),
        lambda spot: jr.Scenarios(spot, np.exp(RETURNS), 0, horizon=1),
        lambda spot: jr.fit_equities(RETURNS, spot=spot, drift=0, rate=0),
        lambda spot: jr.simulate_scenarios(RETURNS, "t", spot=spot, drift=0, rate=0, horizon=0.1, count=100),
    ):
        assert build(spot[["A", "B"]]).spot.tolist() == [100, 90]
        with pytest.raises(ValueError, match="labels are in different orders"):
            build(spot)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: jr.Call(100, np.timedelta64(30, "D")), "give times in years"),
        (lambda: jr.optimal_put(STOCK, ES, horizon=pandas.Timedelta(days=30)), "horizon is Timedelta"),
        (lambda: jr.Empirical(np.ma.array([1.0, 2], mask=[0, 1])), r"values\[1\] is nan"),
        (lambda: jr.Empirical(pandas.Series([1, None], dtype="Float64")), r"values\[1\] is nan"),
        (lambda: jr.Empirical(RETURNS.assign(day=pandas.Timestamp("2025-01-01"))), "not all numbers"),
        (lambda: jr.Stock(100, 0.1j, 0.2, 0), "not a plain real number"),
    ],
)
def test_what_is_no_number_is_refused(build, words):
    with pytest.raises(ValueError, match=words):
        build()


def test_pandas_dates_count_in_their_own_time_zone():
    prices = pandas.read_csv(ROOT / "examples/prices.csv", index_col=0, parse_dates=True)[["INDX"]]
    plain, east = (
        jr.stress(STOCK, PUTS, [0, 1], dates, prices, horizon=1)
        for dates in (prices.index.values, prices.index.tz_localize("Asia/Tokyo"))
    )
    assert plain == east and len(plain) == 5
    with pytest.raises(ValueError, match="dates must rise"):
        jr.stress(STOCK, PUTS, [0, 1], prices.index[::-1], prices[::-1], horizon=1)
    assert jr.backtest(prices.index, prices, ES).start.size == 35
    terms = jr.BondTerms(0.04, pandas.Timestamp("2035-05-15"), np.int8(2))
    assert terms.accrued(np.datetime64("2025-06-30")) == approx(2 * 46 / 184)
