"""Each public function's derivatives, in every number that it takes, against central differences."""

import dataclasses
import inspect
import re

import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrisk as jr
from jaxrisk.core.checks import Model
from jaxrisk.core.results import failed
from tests.derivatives.cases import CASES

NOT_TRACEABLE = {
    *("hedge", "risk", "rank_options", "chain_forward", "chain_smiles", "listed_puts", "nearest_correlation"),
    *("best_strategy", "compare_strategies", "surface_history", "simulate_surfaces"),
    *("replay_strategy", "strategy_order"),
    *("alternatives", "backtest", "stress", "strike_band"),
    *("plot_backtest", "plot_frontier", "plot_heat_map", "plot_losses", "plot_payoff"),
    *("read_chain", "read_curve", "read_history", "read_holdings", "read_vols", "load_model", "save_model"),
    *("sweep", "open_sweep", "export_sweep", "to_pandas", "number"),
    "bucketed_vega",  # which is itself a derivative
}
OTHER_MODELS = {
    *("Market", "JointMarket", "Law", "Measure", "ShortRate"),  # bases
    *("CVaR", "TVaR"),  # other names of ES
    *(
        "Book",
        "Caps",
        "Curve",
        "Exact",
        "Fixings",
        "LowerBound",
        "MonteCarlo",
        "Problem",
        "Puts",
        "Quotes",
        "Strategy",
        "SurfaceHistory",
        "Swaptions",
    ),
}  # those last are built within the cases
FIRST_ORDER = {
    *("optimal_put, MonteCarlo", "book_risk, sampled", "exact_var", "raroc_quote, an edge"),
    *("simulate_replication", "static_good_deal, hedged", "dynamic_hedge", "fit_smile, mixture"),
    "book_risk, early options",
    "fit_surface",
}
SECOND_ORDER_IN_CI = [
    *("Law", "Measure.floor", "Curve", "Curve.from_par_yields", "raroc_index", "price", "black_scholes"),
    *("implied_vol", "put_price", "optimal_put", "frontier", "envelope_puts", "book_risk", "hedged_risk"),
    *("hedge_greeks", "linearised_var", "exact_var", "hedged_raroc", "max_raroc", "raroc_quote"),
    *("continuous_raroc", "replicate", "good_deal", "good_deal_step", "good_deal_limit", "static_good_deal"),
    *("fit_smile, svi", "fit_smile, mixture"),
    *("price, lognormal", "price, on a grid"),
]


class Surface:
    """A case as a function from one vector of inputs to a number for each field of its answer."""

    def __init__(self, case):
        self.case, defaults = case, {}
        self.answer = jax.eval_shape(
            lambda: case.call(lambda name, default: defaults.setdefault(name, np.array(default, float)))
        )
        self.start, self.unravel = jax.flatten_util.ravel_pytree(defaults)
        self.inputs = [f"{name}[{at}]" for name in sorted(defaults) for at in range(defaults[name].size)]
        self.fields = list(self.named(self.answer))

    @staticmethod
    def named(answer):
        paths = jax.tree.leaves_with_path(answer)
        return {jax.tree_util.keystr(path, simple=True): x for path, x in paths if x.dtype.kind == "f"}

    def __call__(self, x):
        """Each field's weighted sum, and the status."""
        given = self.unravel(x)
        answer = self.case.call(lambda name, _: given[name])
        sums = [
            jnp.where(jnp.isfinite(field), field, 0).ravel() @ np.linspace(1, 2, field.size)
            for field in self.named(answer).values()
        ]
        status = answer.get("status", 0) if isinstance(answer, dict) else getattr(answer, "status", 0)
        return jnp.stack(sums), status

    def may_be_unknown(self, field):
        marked = dataclasses.fields(self.answer) if isinstance(self.answer, jr.Result) else ()
        return field.startswith("standard_errors") or field in (
            *self.case.accuracy.unknown,
            *(one.name for one in marked if "estimate" in one.metadata),
        )

    def differences(self, function):
        """Elasticities [..., input], so that inputs of any size compare."""
        accuracy = self.case.accuracy

        def central(step):
            moves = np.diag(step * self.start)
            found = [function(self.start + move) - function(self.start - move) for move in moves]
            return np.stack(found, axis=-1) / (2 * step)

        near = central(accuracy.step)
        return (4 * near - central(2 * accuracy.step)) / 3 if accuracy.extrapolated else near


def disagreements(labels, found, expected, size, accuracy):
    """Of two vectors of elasticities. A slight one need only be near, on the scale of the field's others."""
    slack = accuracy.tolerance * (np.abs(expected) + accuracy.slight * (size + np.abs(expected).max()) + 1e-4)
    wrong = ~(np.abs(found - expected) <= slack)
    return [f"{labels[at]}: {found[at]:.6g}, not {expected[at]:.6g}" for at in np.flatnonzero(wrong)]


def assert_gradients(case):
    surface = Surface(case)

    @jax.jit
    def gradient(x, weights):
        return jax.vjp(surface, x, has_aux=True)[1](weights)[0] * x

    evaluate, faults = jax.jit(surface), []
    values, status = evaluate(surface.start)
    assert not np.any(failed(status)), status
    expected = surface.differences(lambda x: evaluate(x)[0])
    for field, row, value, slopes in zip(surface.fields, np.eye(values.size), values, expected):
        found = np.asarray(gradient(surface.start, row))
        if surface.may_be_unknown(field) and np.isnan(found).any():
            continue
        labels = [f"d {field} / d {name}" for name in surface.inputs]
        faults += disagreements(labels, found, slopes, abs(value), case.accuracy)
    assert not faults, "\n".join(faults)


def assert_second_derivatives(case, known):
    """Along one direction that moves every input. Where they are not known, they must be NaN."""
    surface = Surface(case)
    direction = surface.start * np.random.default_rng(0).uniform(-1, 1, surface.start.size)

    @jax.jit
    def both(x, weights):
        def gradient(x):
            return jax.vjp(surface, x, has_aux=True)[1](weights)[0] * surface.start

        return jax.jvp(gradient, (x,), (direction,))

    rows, faults = np.eye(len(surface.fields)), []
    accuracy = case.accuracy._replace(tolerance=5 * case.accuracy.tolerance)
    for field, row in zip(surface.fields, rows):
        slopes, found = map(np.asarray, both(surface.start, row))
        if np.isnan(found).any() and (not known or surface.may_be_unknown(field)):
            continue
        ahead, behind = (both(surface.start + way * accuracy.step * direction, row)[0] for way in (1, -1))
        labels = [f"d² {field} / d {name}" for name in surface.inputs]
        expected = np.asarray(ahead - behind) / (2 * accuracy.step)
        faults += disagreements(labels, found, expected, np.abs(slopes).max(), accuracy)
    assert not faults, "\n".join(faults)


def marked(names, quick, in_ci):
    """The quick ones run with the README's tests. CI has no time for those that take a minute each."""
    return [
        pytest.param(
            name, marks=() if name in quick else pytest.mark.slow if in_ci(name) else pytest.mark.thorough
        )
        for name in names
    ]


def gradient_in_ci(name):
    costly = (
        "Heston|Merton|Bates|Basket|Bond|Equities|(Gaussian|Joint)Lattice|Carlo|dynamic|simulate_rep|best_sur"
    )
    distorted = (
        "(risk_contributions|raroc).*(Wang|WeightedVaR|Distortion|Hazard)|PiecewiseHullWhite$|later options"
    )
    if re.search(
        r"(greeks|vol), American|price, (simulated|local vol|\w+ with|on a.*(call|Barrier|Digital))", name
    ):
        return False
    return name.startswith(("price,", "put_price,")) or not re.search(f"{costly}|{distorted}", name)


# The first case of each function, and of each of its methods.
FIRSTS = {name.removesuffix(", ".join(["", *case.kinds])): name for name, case in reversed(CASES.items())}
SECOND_ORDER = sorted(FIRSTS.keys() - {"best_order"})  # that one refuses them
QUICK = [FIRSTS[name] for name in ("Law", "price", "raroc_quote")]


@pytest.mark.parametrize("name", marked(CASES, QUICK, gradient_in_ci))
def test_gradients(name):
    assert_gradients(CASES[name])


@pytest.mark.parametrize("function", marked(SECOND_ORDER, ["raroc_quote"], SECOND_ORDER_IN_CI.__contains__))
def test_second_derivatives(function):
    assert_second_derivatives(CASES[FIRSTS[function]], known=function not in FIRST_ORDER)


def test_every_public_function_and_model_is_listed():
    public = {name: getattr(jr, name) for name in jr.__all__}
    functions = {name for name, one in public.items() if inspect.isfunction(one)}
    assert functions - {name.split(",")[0] for name in CASES} == NOT_TRACEABLE
    models = {name for name, one in public.items() if inspect.isclass(one) and issubclass(one, Model)}
    assert models - {kind for case in CASES.values() for kind in case.kinds} == OTHER_MODELS
