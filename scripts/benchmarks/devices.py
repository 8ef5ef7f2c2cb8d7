"""Whole jobs on a GPU, beside a CUDA kernel, PyTorch and cuOpt where those are installed.

Without a GPU each row shrinks, which shows that it runs and says nothing of its speed.
"""

import importlib.util
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxrisk as jr
from benchmarks.fits import garch_returns
from benchmarks.harness import Peer, Problem, compiled, row
from benchmarks.peers import portfolio
from benchmarks.portfolios import with_cvxpy
from benchmarks.stocks import RATE, SCORE
from benchmarks.workflows import axes, hedge

# The papers' rule under VaR 95%, by Newton's method in logs, as in `stocks.newton_strikes`.
KERNEL = f"""
extern "C" __global__ void strikes(const double* vol, double* strike, long long count) {{
    long long i = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (i >= count) return;
    double std = vol[i], gap = 0.08 - {RATE} + std * ({SCORE} - std / 2), z = gap / std + std / 2 + 0.45;
    for (int step = 0; step < 30; step++) {{
        double low = normcdf(z - std), high = normcdf(z);
        double slope = 0.3989422804014327 * (exp(-(z - std) * (z - std) / 2) / low - exp(-z * z / 2) / high);
        double move = (log(low / high) - gap) / slope;
        z -= move;
        if (fabs(move) < 1e-7) break;
    }}
    strike[i] = 100 * exp({RATE} + std * (z - std / 2));
}}"""


def sized(count: int, without_a_gpu: int) -> int:
    return count if jax.default_backend() == "gpu" else without_a_gpu


def installed(package: str, build: Callable[[], Peer]) -> list[Peer]:
    return [build()] if importlib.util.find_spec(package) and jax.default_backend() == "gpu" else []


def on_cpu(run: Callable[[], Any]) -> Callable[[], Any]:
    def there() -> Any:
        with jax.default_device(jax.devices("cpu")[0]):
            return run()

    there()  # compiles
    return there


@row("`best_order`: 1,024 books of 50 assets, 2,000 puts, 50,000 scenarios, gap 1e-4", grows=False)
def gpu_orders(_: int) -> Problem:
    (market, puts, _), count = portfolio(50, 40, 50_000), sized(1024, 4)
    shares = np.random.default_rng(0).uniform(0.5, 1.5, (count, 50))
    placed, book, terms = jax.device_put(market), jr.Book(jnp.asarray(shares)), {"horizon": 1, "budget": 100}

    def one(name: str, solve: Callable[[], Any]) -> Peer:
        return Peer(name, solve, 0, stride=count, repeats=count)

    return Problem(
        lambda: jr.best_order(placed, jr.ES(0.95), book, puts, **terms, tolerance=1e-4).risk,
        lambda: [
            one(
                "the HiGHS route",
                lambda: jr.listed_puts(market, jr.ES(0.95), puts, shares=shares[0], **terms).risk,
            ),
            *installed(
                "cuopt",
                lambda: one("cuOpt, the full LP", lambda: with_cvxpy(market, puts, shares[0], 100, "CUOPT")),
            ),
        ],
    )


def _plain_call(count: int) -> Problem:
    vols = jnp.linspace(0.15, 0.5, count)

    def strikes(vols: Any) -> Any:
        return jr.optimal_put(jr.Stock(100.0, 0.08, vols, RATE), jr.VaR(0.95), horizon=1.0)

    def kernel() -> Peer:
        import cupy

        launch, given, found = cupy.RawKernel(KERNEL, "strikes"), cupy.from_dlpack(vols), cupy.empty(count)

        def run() -> Any:
            launch((-(-count // 256),), (256,), (given, found, np.int64(count)))
            return found[:: count // 10].get()

        return Peer("a CUDA kernel, for the strike alone", run, 0, stride=count // 10)

    whole = compiled(strikes, vols)
    return Problem(
        lambda: strikes(vols).strike,
        lambda: [Peer("under `jit`", lambda: whole().strike, 1 / 1.2), *installed("cupy", kernel)],
    )


@row("`optimal_put`: a plain call on 1e8 device values", grows=False)
def gpu_large_call(_: int) -> Problem:
    return _plain_call(sized(10**8, 10**6))


@row("The same on 1,000", grows=False)
def gpu_small_call(_: int) -> Problem:
    return _plain_call(1000)


@row("ES of 1,000 samples of 50,000", grows=False)
def gpu_shortfalls(_: int) -> Problem:
    values = jax.random.normal(jax.random.key(0), (sized(1000, 10), 50_000))

    def top_k() -> Peer:
        import torch

        given = torch.from_dlpack(values)
        return Peer("`torch.topk`", lambda: given.topk(2500, largest=False, sorted=False)[0].mean(1).cpu(), 0)

    return Problem(lambda: jr.ES(0.95).floor(jr.Empirical(values)), lambda: installed("torch", top_k))


@row("`sweep`: the ten best of a billion strikes", grows=False)
def gpu_best_cells(_: int) -> Problem:
    grid, options = axes(sized(10_000, 10)), {"memory": 2**33, "progress": False}
    return Problem(lambda: jr.sweep(hedge, grid, best=10, minimise="risk", **options).risk.values)


@row("`sweep`: every field of ten million points", grows=False)
def gpu_sweep(_: int) -> Problem:
    grid = axes(sized(100, 10))
    bare = compiled(jax.vmap(hedge), *(x.ravel() for x in np.meshgrid(*grid.values(), indexing="ij")))
    return Problem(
        lambda: jr.sweep(hedge, grid, progress=False).strike.values,
        lambda: [Peer("a bare call and fetch", lambda: jax.device_get(bare()).strike, 1 / 1.2)],
    )


@row("`fit_garch`: 500 assets, 1,250 days", grows=False)
def gpu_garch(_: int) -> Problem:
    returns = garch_returns(1250, sized(500, 5)).T
    return Problem(
        lambda: jr.fit_garch(returns).beta,
        lambda: [Peer("the CPU", on_cpu(lambda: jr.fit_garch(returns).beta))],
    )


@row("`simulate_scenarios`: a million by GARCH, 100 assets, 63 days, fit included", grows=False)
def gpu_scenarios(_: int) -> Problem:
    returns, key = jnp.asarray(garch_returns(1250, 100) / 100), jax.random.key(0)
    terms = {"spot": np.ones(100), "drift": 0, "rate": 0, "horizon": 0.25, "count": sized(10**6, 1000)}
    return Problem(lambda: jr.simulate_scenarios(returns, "garch", **terms, key=key).outcomes.std())


def _lattices(solver: Any, field: str, count: int) -> Problem:
    def prices(vols: np.ndarray) -> Any:
        lattice = jr.GaussianLattice(jr.Stock(100, 0.08, vols, 0), jr.Stock(100, 0.06, 0.2, 0), 0.7)
        return getattr(solver(lattice, jr.Call(100, 1), jr.ES(0.95), target=0.25), field)

    vols = np.linspace(0.2, 0.3, count)
    peer = Peer("the CPU", on_cpu(lambda: prices(vols[:1])), 100 if count > 1 else 1, count, count)
    return Problem(lambda: prices(vols), lambda: [peer])


@row("`good_deal`: a Gaussian lattice of 250 steps", grows=False)
def gpu_lattice(_: int) -> Problem:
    return _lattices(jr.good_deal, "ask", 1)


@row("Its Greeks", grows=False)
def gpu_greeks(_: int) -> Problem:
    return _lattices(jr.good_deal_greeks, "delta", 1)


@row("1,000 of those lattices", grows=False)
def gpu_lattices(_: int) -> Problem:
    return _lattices(jr.good_deal, "ask", sized(1000, 2))
