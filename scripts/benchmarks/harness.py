"""What a benchmark row is, and how it is timed."""

import resource
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrisk.core.tuning import log


class Peer(NamedTuple):
    """Another way to the same numbers. A slow one solves only every `stride`-th problem."""

    name: str
    run: Callable[[], Any]
    target: float = 1.0  # the speed-up aimed for; 0 for none
    stride: int | None = 1  # None if its answer is not to be compared
    repeats: float = 1.0  # of its run, to do the whole job


class Problem(NamedTuple):
    """jaxrisk's call, its peers, and the true answer where neither side is exact.

    Peers are built on demand.
    """

    run: Callable[[], Any]
    peers: Callable[[], list[Peer]] = list
    truth: Callable[[], Any] | None = None


ROWS: dict[str, tuple[str, Callable[[int], Problem], bool]] = {}


def row(title: str, *, grows: bool = True) -> Callable[[Callable[[int], Problem]], Callable[[int], Problem]]:
    """Register a function from a scale, 1 or 10, to a problem."""

    def register(build: Callable[[int], Problem]) -> Callable[[int], Problem]:
        ROWS[build.__name__] = (title, build, grows)
        return build

    return register


def compiled(function: Callable[..., Any], *inputs: Any) -> Callable[[], Any]:
    """A call under `jit` with its inputs on the device. Like the peers, it computes only what it returns."""
    placed, run = jax.device_put(inputs), jax.jit(function)
    return lambda: run(*placed)


def loop(name: str, one: Callable[..., Any], *inputs: Any, sample: int = 200, target: float = 1.0) -> Peer:
    """A peer that solves one problem at a time, timed on a sample of them."""
    columns = [column.ravel() for column in np.broadcast_arrays(*inputs)]
    stride = max(columns[0].size // sample, 1) | 1
    points = list(zip(*(column[::stride].tolist() for column in columns)))
    return Peer(
        name, lambda: [one(*point) for point in points], target, stride, columns[0].size / len(points)
    )


def floor(size: int, **calls: int) -> Peer:
    """So many calls of `erfc`, `exp` and `log` for each element, in JAX, and nothing else."""
    kernels = {"erfc": jax.lax.erfc, "exp": jax.lax.exp, "log": log}

    def total(x: Any) -> Any:
        return sum(kernels[name](x + index) for name, count in calls.items() for index in range(count))

    name = "floor: " + ", ".join(f"{count} `{name}`" for name, count in calls.items())
    return Peer(name, compiled(total, np.linspace(0.1, 0.5, size)), 0, stride=None)


def first_operation() -> int:
    """Start Python, import JAX and run one addition: the yardstick of compile times and of the command."""
    line = "import jax; jax.jit(jax.numpy.add)(1.0, 1.0).item()"
    return subprocess.run([sys.executable, "-c", line], check=True).returncode


def once(run: Callable[[], Any]) -> tuple[float, Any]:
    """Seconds, and the answer."""
    start = time.perf_counter()
    answer = jax.block_until_ready(run())
    return time.perf_counter() - start, answer


def best(run: Callable[[], Any], patience: float = 1.0) -> float:
    """The least time of the runs that fit in `patience` seconds; at least one."""
    times = [once(run)[0]]
    while sum(times) < patience and len(times) < 200:
        times.append(once(run)[0])
    return min(times)


def speed_up(ours: Callable[[], Any], theirs: Callable[[], Any], first: float) -> float:
    """The median over rounds in which the two take turns, since a shared machine's speed drifts."""
    if first > 5:
        return first / best(ours)
    return float(np.median([best(theirs, 0.25) / best(ours, 0.25) for _ in range(5 if first < 1 else 3)]))


def measure(name: str) -> dict[str, Any]:
    """One row, in a process of its own, so that its compile time and peak memory are its own."""
    title, build, grows = ROWS[name]
    problem = build(1)
    first, answer = once(problem.run)
    seconds = best(problem.run)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    answer, truth, peers = np.ravel(answer), problem.truth() if problem.truth else None, []
    for peer in problem.peers():
        taken, theirs = once(peer.run)
        if truth is not None:
            accuracy = f"{np.max(np.abs(answer - truth)):.0e} / {np.max(np.abs(theirs - truth)):.0e}"
        else:
            accuracy = (
                f"{np.max(np.abs(answer[:: peer.stride] - np.ravel(theirs))):.0e}" if peer.stride else ""
            )
        peers.append(
            {
                "name": peer.name,
                "ratio": speed_up(problem.run, peer.run, taken) * peer.repeats,
                "target": peer.target,
                "accuracy": accuracy,
            }
        )
    growth = None
    if grows:
        larger = build(10).run
        once(larger)
        growth = 1 / speed_up(larger, problem.run, 1)
    return {
        "title": title,
        "seconds": seconds,
        "compile": max(first - seconds, 0),
        "peak": peak,
        "growth": growth,
        "peers": peers,
    }
