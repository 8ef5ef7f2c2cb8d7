"""A call of every public function that has derivatives, on each market, claim and measure that it takes."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import jaxrisk as jr
from tests.derivatives import parts
from tests.derivatives.parts import (
    CLAIMS,
    CONCAVE,
    JOINT_MARKETS,
    LATTICES,
    LAWS,
    MARKETS,
    MEASURES,
    OPTIONS,
    PROCESSES,
    RATES,
    SHOCKS,
    numbers,
    year,
)

KEY = jax.random.key(0)
BUILDERS = MARKETS | JOINT_MARKETS | MEASURES | CLAIMS | parts.PATH_CLAIMS | LATTICES | LAWS | RATES
BUILDERS |= parts.PRICED_MARKETS | parts.PRICED_CLAIMS


class Accuracy(NamedTuple):
    """The differences' step, as a share of each input; and how far the derivatives may lie from them."""

    step: float
    tolerance: float
    slight: float = 0.02  # a smaller derivative counts as this share of the field's largest
    unknown: tuple = ()  # the fields, besides errors, whose derivatives may be NaN
    extrapolated: bool = False  # by Richardson's rule, from that step and twice it


EXACT = Accuracy(1e-5, 2e-5)
LONG = EXACT._replace(step=2e-3, extrapolated=True)
# On cells or a grid, and on a sample, the step must be long enough to see past the straight pieces.
GRID = Accuracy(2e-3, 1e-2, slight=0.1)
SAMPLED = Accuracy(2e-2, 5e-2)


class Case(NamedTuple):
    call: Callable
    accuracy: Accuracy
    kinds: list


CASES = {}


def add(name, call, *kinds, accuracy=EXACT):
    """A case for each of the longest list of kinds. The other lists go round, each from a new place."""
    turn = sum(map(ord, name))
    kinds = [list(names) for names in kinds]
    for place in range(max(map(len, kinds), default=1)):
        chosen = [names[(place + order * turn) % len(names)] for order, names in enumerate(kinds)]

        def built(v, chosen=chosen):
            return call(v, *(BUILDERS[one](v) for one in chosen))

        coarse = accuracy(*chosen) if callable(accuracy) else accuracy
        CASES[", ".join([name, *chosen])] = Case(built, coarse, chosen)


def by_kind(*chosen):
    if "Equities" in chosen:
        return SAMPLED
    if "Scenarios" in chosen:
        return EXACT._replace(step=1e-7)  # so that no two outcomes change places
    return GRID if {"Digital", "Claim", "Claims"} & set(chosen) else EXACT


def on_a_grid(*_):
    return GRID


# Laws, measures and models.
def answers(v, law):
    x, u = v("x", 91), v("u", 0.22)
    methods = "cdf", "survival", "log_cdf", "density", "partial_mean", "tail_mean", "put"
    found = {name: getattr(law, name)(x) for name in methods}
    return found | {"quantile": law.quantile(u), "worst_mean": law.worst_mean(u), "mean": law.mean()}


add("Law", answers, LAWS)
add("Measure.floor", lambda v, measure, law: measure.floor(law), MEASURES, LAWS)
add(
    "raroc_index",
    lambda v, measure: jr.raroc_index(v("shift of profit", 0.6) + SHOCKS[:, 0], measure),
    MEASURES,
)
add("Curve", lambda v: [parts.curve(v).extended(v("end", 15)).zero_rate(v("time", 13))])
add("Curve.from_zero_rates", lambda v: jr.Curve.from_zero_rates(v("times", [1, 5]), v("rates", [0.03, 0.04])))
add("Curve.from_par_yields", lambda v: jr.Curve.from_par_yields([1, 5], v("yields", [0.03, 0.04])))


def of_rates(v, model):
    bond = jr.Bond(**numbers(v, "bond ", times=[0.5, 5, 10], cash=[4, 18, 120]), model=model)
    caps = jr.Caps([2.2, 5], v("cap vols", [0.01, 0.012]), v("cap strikes", [0.03, 0.035]), backward=True)
    swaptions = jr.Swaptions([1, 2], 3, v("vols", [0.3, 0.28]), v("strikes", [0.03, 0.04]), kind="black")
    options = {
        f"{type(one).__name__} {name}": getattr(one, name)(model)
        for one in (caps, swaptions)
        for name in ("prices", "quoted_prices")
    }
    found = {"price": bond.price(), "yield": bond.yield_at(v("price", 95), year(v))}
    found["spread"] = bond.at_price(v("price", 95)).spread
    return found | options | {"put": jr.put_price(bond, v("strike", 98), horizon=year(v)).price}


add("ShortRate", of_rates, RATES)


def simulated(v, market):
    prices = market.simulate(year(v), steps=2, paths=100_000, key=KEY)
    return jax.numpy.mean(jax.nn.softplus(105 - prices[:, 1:]))


add("Process.simulate", simulated, PROCESSES, accuracy=SAMPLED)

# Prices.
add("price", lambda v, market, claim: jr.price(market, claim), MARKETS, CLAIMS)


def priced(v, market, claim):
    return jr.price(market, claim)


add("price", priced, parts.PRICED_MARKETS, ["Claim"])
add("price, lognormal", priced, ["Stock"], ["American", "Barrier", "Lookback"])
add("price, lognormal mean", priced, ["Stock"], ["Asian"], accuracy=GRID)
add(
    "price, on a grid",
    priced,
    ["Stock with dividends"],
    ["American", "American call", "Bermudan", "Barrier", "Barrier on dates", "Digital"],
    accuracy=GRID,
)
add("price, local vol", priced, ["VolSurface"], ["American", "Barrier"], accuracy=GRID)


def by_simulation(v):
    """Few inputs move, since each takes simulations of its own."""
    market = jr.Merton(
        100, 0, v("vol", 0.16), 0.03, intensity=v("intensity", 0.5), jump_mean=-0.15, jump_vol=0.1
    )
    return jr.price(market, jr.Asian(jr.Put(v("strike", 97), 1), dates=[0.5, 1]))


add("price, simulated", by_simulation, accuracy=SAMPLED)
add("greeks", lambda v, market, claim: jr.greeks(market, claim), ["Stock", "Heston", "Basket"], ["Put"])
add("greeks, American", lambda v: jr.greeks(parts.stock(v), jr.American(parts.put(v))))
add(
    "exercise_boundary",
    lambda v: jr.exercise_boundary(parts.stock(v), jr.American(parts.put(v)), time=v("time", 0.3)),
)
add(
    "implied_vol, American",
    lambda v: jr.implied_vol(
        jr.American(parts.put(v)), **numbers(v, price=9, spot=100, rate=0.03, dividend=0.01)
    ),
)


def through_a_surface(v):
    """The level of the quotes moves, and their skew."""
    strike, expiry = np.tile(np.linspace(80, 120, 9), 2), np.repeat([0.5, 1.2], 9)
    vols = v("level", 0.2) + v("skew", -0.1) * np.log(strike / 100)
    mid = jr.black_scholes(jr.Stock(100, 0, vols, 0.03), jr.Put(strike, expiry))
    quotes = jr.Quotes(strike, mid - 0.05, mid + 0.05, expiry=expiry)
    return jr.price(jr.fit_surface(quotes, **numbers(v, spot=100, rate=0.03)), parts.put(v)).price


add("fit_surface", through_a_surface, accuracy=GRID)
add("black_scholes", lambda v, claim: jr.black_scholes(parts.stock(v), claim), CLAIMS)
add(
    "implied_vol",
    lambda v, option: jr.implied_vol(option, **numbers(v, price=9, spot=100, rate=0.03, dividend=0.01)),
    ["Call", "Put"],
)
add("put_price", lambda v, market: jr.put_price(market, v("strike", 91), horizon=year(v)), MARKETS)


def on_a_basket(v, measure, method):
    return jr.optimal_put(parts.basket(v, 4), measure, horizon=year(v), method=method)


for method in ("ub", "tb", "ga", "mv", "mcte"):
    add(f"optimal_put, {method}", functools.partial(on_a_basket, method=method), ["ES"])
add("optimal_put, Exact", functools.partial(on_a_basket, method=jr.Exact(3)), ["ES"], accuracy=SAMPLED)
add(
    "optimal_put, MonteCarlo",
    lambda v, measure: on_a_basket(v, measure, jr.MonteCarlo(KEY, 400_000)).risk,
    ["ES"],
    accuracy=SAMPLED,
)
add(
    "put_price, LowerBound",
    lambda v: jr.put_price(parts.basket(v), 91, horizon=year(v), method=jr.LowerBound(v("mix", [1, 2]))),
)
add(
    "split_strike",
    lambda v, market: jr.split_strike(market, v("strike", 91), horizon=year(v)),
    ["Basket", "Bond"],
)

# One holding.
add(
    "optimal_put",
    lambda v, market, measure: jr.optimal_put(market, measure, horizon=year(v), budget=v("budget", 0.2)),
    MARKETS,
    MEASURES,
)
add(
    "optimal_put, a sample",
    lambda v: jr.optimal_put(
        jr.MarketLaws(parts.sample(v), parts.lognormal(v), 0.03, horizon=1),
        jr.ES(0.9),
        horizon=1,
        budget=v("budget", 2),
    ),
)


def least_budget(v, market, measure):
    unhedged = jr.book_risk(market, measure, jr.Book(1), horizon=year(v)).risk
    return jr.least_budget(market, measure, horizon=year(v), max_risk=v("share kept", 0.9) * unhedged)


add("least_budget", least_budget, MARKETS, MEASURES)
add(
    "frontier",
    lambda v, market, measure: jr.frontier(market, measure, horizon=year(v), budgets=3).risk,
    MARKETS,
    MEASURES,
)
add(
    "risk_contributions",
    lambda v, measure: jr.risk_contributions(
        parts.basket(v), measure, horizon=year(v), **numbers(v, strike=90, ratio=0.5)
    ),
    MEASURES,
)
add(
    "risk_contributions, unhedged",
    lambda v, measure: jr.risk_contributions(parts.basket(v), measure, horizon=year(v)),
    ["ES"],
)

# Books and orders.
add(
    "envelope_puts",
    lambda v, market, measure: jr.envelope_puts(
        market, measure, parts.puts(v), horizon=year(v), **numbers(v, shares=10, budget=15)
    ),
    MARKETS,
    MEASURES,
)
add("quoted_strike", lambda v: jr.quoted_strike(parts.puts(v), v("floor", 70)))


def book(v, market, expiry=None):
    assets = market.asset_count()
    options = parts.quotes(v, expiry, asset=[0, assets - 1])
    return jr.Book(v("shares", [1, 0.8][:assets]), options, v("held", [0.6, -0.4]), v("cash", 5))


def book_risk(v, market, measure, expiry=None):
    return jr.book_risk(market, measure, book(v, market, expiry), horizon=year(v))


def hedged_risk(v, market, measure):
    shares = v("shares", [1, 0.8] if isinstance(market, jr.JointMarket) else 1)
    return jr.hedged_risk(
        market, measure, parts.puts(v), v("quantity", [0.4, 0.2, 0.2, 0.1]), horizon=year(v), shares=shares
    )


def best_order(v, market, measure):
    assets = market.asset_count()
    terms = numbers(v, budget=1.4, fee=0.02, limit=0.7)
    offer = parts.puts(v, asset=[0, assets - 1] * 2)
    order = jr.best_order(
        market, measure, jr.Book(v("shares", [1, 0.8][:assets])), offer, horizon=year(v), **terms
    )
    return order


ANY_MARKET = MARKETS | JOINT_MARKETS
add("book_risk", book_risk, ANY_MARKET, MEASURES, accuracy=by_kind)
add("book_risk, sampled", book_risk, ["Equities"], ["VaR", "CTE"], accuracy=SAMPLED)
add(
    "book_risk, later options",
    functools.partial(book_risk, expiry=[1.3, 1.2]),
    ["MixtureStock", "Scenarios"],
    ["ES"],
    accuracy=lambda *kinds: EXACT if "Scenarios" in kinds else GRID,
)
add(
    "book_risk, early options",
    functools.partial(book_risk, expiry=[0.4, 0.7]),
    ["Equities", "Scenarios"],
    ["ES"],
    accuracy=by_kind,
)
add("hedged_risk", hedged_risk, ANY_MARKET, MEASURES, accuracy=by_kind)
add(
    "hedge_greeks",
    lambda v, market: jr.hedge_greeks(market, parts.quotes(v), v("quantity", [2, -1]), horizon=year(v)),
    ANY_MARKET,
)
add(
    "best_order",
    best_order,
    ANY_MARKET,
    CONCAVE,
    accuracy=lambda market, _: EXACT if market == "Scenarios" else GRID,  # a longer step changes the order
)
for solver, accuracy in ((jr.exact_var, GRID), (jr.linearised_var, EXACT)):
    add(
        solver.__name__,
        lambda v, stocks, measure, solver=solver: solver(
            stocks,
            measure,
            parts.puts(v, asset=[0, 1, 0, 1]),
            v("quantity", [0.1, 0.3, 0.2, 0.1]),
            shares=v("shares", [1, 0.8]),
            horizon=year(v),
        ),
        ["Equities"],
        ["VaR"],
        accuracy=accuracy,
    )


# RAROC.
def fair(v, market, claim):
    return v("markup", 1.15) * jr.price(market, claim).price


TRADES = {
    "hedged_raroc": lambda v, market, claim, measure: jr.hedged_raroc(
        market, claim, measure, **numbers(v, price=1.5, ratio=0.15)
    ),
    "max_raroc": lambda v, market, claim, measure: jr.max_raroc(
        market, claim, measure, price=fair(v, market, claim)
    ),
    "raroc_quote": lambda v, market, claim, measure: jr.raroc_quote(
        market, claim, measure, target=v("target", 0.4)
    ),
    "raroc_regimes": lambda v, market, claim, measure: jr.raroc_regimes(market, claim, measure),
}
for name, trade in TRADES.items():
    add(name, trade, MARKETS, CLAIMS, MEASURES, accuracy=by_kind)
add(
    "raroc_quote, an edge",
    TRADES["raroc_quote"],
    ["Stock"],
    ["Digital", "Claim"],
    ["ES", "VaR"],
    accuracy=GRID,
)
add(
    "raroc_quote, a book",
    lambda v: jr.raroc_quote(
        parts.stock(v),
        parts.call(v),
        jr.ES(0.95),
        target=v("target", 0.4),
        book=jr.Put(v("held strike", 90), year(v)),
    ),
)
add(
    "approximate_risk",
    lambda v, market, claim, measure: jr.approximate_risk(market, claim, measure, price=v("price", 8)),
    MARKETS,
    OPTIONS,
    MEASURES,
    # There `error` is so much smaller than the sums behind it that a short step magnifies their rounding.
    accuracy=lambda market, *_: {"Merton": LONG, "Bond": EXACT._replace(step=1e-4)}.get(market, EXACT),
)
CONTINUOUS = {
    "continuous_raroc": {"capital": 4.5, "surplus": 0.02},
    "capital_for_raroc": {"surplus": 0.02, "target": 0.2},
    "best_surplus": {"capital": 4.5, "success": 0.5, "max_surplus": 1},
}
for name, terms in CONTINUOUS.items():
    add(
        name,
        lambda v, option, name=name, terms=terms: getattr(jr, name)(
            parts.stock(v), option, **numbers(v, **terms)
        ),
        OPTIONS,
    )


def replicated(v, option):
    return (
        parts.stock(v),
        option,
        jr.continuous_raroc(parts.stock(v), option, **numbers(v, capital=4.5, surplus=0.02)),
    )


add(
    "replicate",
    lambda v, option: jr.replicate(*replicated(v, option), time=v("time", 0.5), spot=v("now", 95)),
    OPTIONS,
)
add(
    "simulate_replication",
    lambda v, option: jr.simulate_replication(*replicated(v, option), steps=4, key=KEY, paths=100_000),
    OPTIONS,
    accuracy=SAMPLED,
)


def dynamic_hedge(v, market, claim, measure):
    """With one trade, since the differences train anew, and need a policy that comes to rest."""
    terms = numbers(v, cost=0.002, target=0.8)
    found = jr.dynamic_hedge(market, claim, measure, steps=1, key=KEY, rounds=50, paths=100_000, **terms)
    return {
        "price": found.price,
        "capital": found.capital,
        "delta_price": found.delta_price,
        "status": found.status,
    }


add(
    "dynamic_hedge",
    dynamic_hedge,
    PROCESSES,
    [*parts.PATH_CLAIMS, "Claim"],
    ["ES", "Wang"],
    accuracy=SAMPLED._replace(unknown=("capital", "delta_price")),
)


# Good deals.
LATTICE = Accuracy(1e-6, 1e-3)  # the best measure changes at some node within any step


def deal(solver, **more):
    return lambda v, lattice, claim, measure: solver(lattice, claim, measure, target=v("target", 0.6), **more)


def on_lattice(lattice, _, measure):
    if lattice in ("BernoulliLattice", "PiecewiseLattice"):
        return EXACT
    hedges = "bid_hedge", "ask_hedge"
    if measure in (
        "Distortion",
        "WeightedVaR",
    ):  # a kink ripples the price as that of ES does, on shorter pieces
        return LATTICE._replace(step=1e-8, unknown=hedges)
    if measure == "ES":
        return LATTICE._replace(unknown=hedges if lattice == "JointLattice" else ())
    return GRID._replace(unknown=hedges)


SINGLE = [name for name in CLAIMS if name != "Claims"]
TWO, TREE = ["BernoulliLattice", "GaussianLattice"], ["BernoulliLattice"]
add("good_deal", deal(jr.good_deal), LATTICES, SINGLE, CONCAVE, accuracy=on_lattice)
add(
    "good_deal, on the grid",
    deal(jr.good_deal, method="grid"),
    TWO,
    ["Digital", "Claim"],
    ["ES"],
    accuracy=LATTICE,
)
add(
    "good_deal_at",
    lambda v, *terms: jr.good_deal_at(*terms, step=1, **numbers(v, "later ", target=0.6, spot=104)),
    [*TWO, "JointLattice"],
    SINGLE,
    CONCAVE,
    accuracy=on_lattice,
)
add(
    "good_deal_greeks",
    deal(jr.good_deal_greeks),
    TWO,
    SINGLE,
    ["ES"],
    accuracy=LATTICE._replace(unknown=("vega", "corr")),
)
add("good_deal_limit", deal(jr.good_deal_limit), ["GaussianLattice"], ["Call", "Put"], CONCAVE)
add("static_good_deal", deal(jr.static_good_deal), TWO, SINGLE, CONCAVE, accuracy=on_lattice)
add(
    "static_good_deal, hedged",
    deal(jr.static_good_deal, hedged=True),
    TREE,
    ["Call"],
    ["ES"],
    accuracy=EXACT._replace(unknown=("bid_hedge", "ask_hedge")),
)
add("good_deal_bsde", deal(jr.good_deal_bsde), TREE, SINGLE, CONCAVE)
add(
    "good_deal_driver",
    lambda v, *terms: jr.good_deal_driver(*terms, v("z", [2, -1, 0.5]), target=v("target", 0.6)),
    TREE,
    SINGLE,
    CONCAVE,
)


def good_deal_risk(v, *terms):
    units = v("units", 0.4)
    return jr.good_deal_risk(*terms, lambda _, spot, proxy: units * spot / proxy, target=v("target", 0.6))


add("good_deal_risk", good_deal_risk, TREE, SINGLE, CONCAVE)
add(
    "good_deal_step",
    lambda v, measure: jr.good_deal_step(
        v("values", [0.2, 1, 3.5, 7]),
        parts.shares_of_one(v, "chances", [0.03, 0.37, 0.45, 0.15]),
        measure,
        target=v("target", 0.6),
        excess=v("excess", [-0.3, -0.1, 0.05, 0.2]),
    ),
    CONCAVE,
)

# Fits.
RETURNS = SHOCKS * np.repeat([0.01, 0.025, 0.012], 100)[:, None]
STRIKES, MIDS = np.array([70.0, 80, 90, 100, 110, 120]), np.array([0.45, 1.25, 3.05, 6.5, 12.0, 19.3])


def returns(v):
    return v("scale", 1) * RETURNS + v("mix", 0.3) * RETURNS[:, ::-1] + v("mean", 1e-3)


def fit_rates(v, model):
    terms = [1, 1, 1, 1, 3, 3, 3, 5, 5], [1, 2, 4, 9, 1, 3, 8, 1, 6]
    with jax.ensure_compile_time_eval():
        truth, unit = RATES["G2"](lambda _, default: default), jr.Swaptions(*terms, np.full(9, 0.01))
        vols = 0.01 * unit.prices(truth) / unit.quoted_prices(truth.curve) * (1 + 1e-3 * SHOCKS[:9, 0])
    return jr.calibrate(model, parts.curve(v), jr.Swaptions(*terms, v("vols", vols)), starts=2)


def fit_process(v, model, truth):
    strikes, expiries = np.tile(STRIKES[1:], 3), np.repeat([0.3, 1, 2], 5)
    with jax.ensure_compile_time_eval():
        truth = MARKETS[truth](lambda _, default: default)
    mids = (
        jr.put_price(truth, strikes, horizon=expiries).price
        * v("markup", [1.002, 1, 0.999])[np.arange(15) // 5]
    )
    stock = jr.Stock(**numbers(v, **parts.CARRY), vol=0.2)
    return jr.calibrate(model, stock, jr.Quotes(strikes, mids, mids, expiry=expiries), starts=1)


for model in (jr.HullWhite, jr.PiecewiseHullWhite, jr.G2):
    add(
        f"calibrate, {model.__name__}",
        functools.partial(fit_rates, model=model),
        accuracy=Accuracy(1e-5 if model is jr.G2 else 1e-4, 1e-3),  # that fit is sharply curved
    )
for model in (jr.Heston, jr.Merton, jr.Bates):
    add(
        f"calibrate, {model.__name__}",
        functools.partial(fit_process, model=model, truth=model.__name__),
        accuracy=Accuracy(1e-5, 1e-2),
    )
for model in ("svi", "mixture"):
    add(
        f"fit_smile, {model}",
        lambda v, model=model: jr.fit_smile(
            v("strikes", STRIKES),
            v("mids", MIDS) - v("half", 0.05),
            v("mids", MIDS) + v("half", 0.05),
            **numbers(v, forward=103, discount=0.97),
            model=model,
        ).smile.put(np.array([75.0, 95])),
        accuracy=Accuracy(1e-5, 1e-3),
    )
add("fit_garch", lambda v: jr.fit_garch(returns(v)[:, 0]), accuracy=Accuracy(1e-2, 1e-3))
CARRY = {"spot": [100, 50], "drift": 0.06, "rate": 0.03, "dividend": 0.01}
add("fit_equities", lambda v: jr.fit_equities(returns(v), **numbers(v, **CARRY)))
for model in ("lognormal", "t", "bootstrap", "garch"):
    add(
        f"simulate_scenarios, {model}",
        lambda v, model=model: jr.simulate_scenarios(
            returns(v), model, **numbers(v, **CARRY, vol=[0.2, 0.3]), horizon=0.05, count=200, key=KEY
        ),
        accuracy=Accuracy(1e-3, 1e-3),
    )


def run_strategy(v):
    spot = v("spot", [100, 97, 91, 94, 85, 88, 93, 101, 104])
    history = jr.SurfaceHistory.flat(spot, v("vol", 0.5), **numbers(v, rate=0.03, spread=0.05))
    terms = numbers(v, lower=0.85, upper=1.08, cover=0.8, invested=0.9, fee=0.001)
    return jr.run_strategy(history, jr.Strategy(v("tenor", 0.1), v("moneyness", 0.97), 3 / 252, **terms))


def optimal_strategy(v):
    history = jr.SurfaceHistory.flat(v("spot", [100, 97, 91, 94, 85, 88, 93]), v("vol", 0.5), spread=0.05)
    return jr.run_strategy(
        history, jr.Strategy(3 / 252, measure=jr.ES(0.9), **numbers(v, budget=0.3, cover=0.8))
    )


add("run_strategy", run_strategy)
add("run_strategy, optimal", optimal_strategy)
