"""What a benchmark row is, and how it is timed."""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np


class Peer(NamedTuple):
    """Another way to the same numbers. A slow one solves only every `stride`-th problem."""

    name: str
    run: Callable[[], Any]
    target: float = 1.0  # the speed-up aimed for; 0 for none
    stride: int = 1
    comparable: bool = True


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


def once(run: Callable[[], Any]) -> tuple[float, Any]:
    """Seconds, and the answer."""
    start = time.perf_counter()
    answer = jax.block_until_ready(run())
    return time.perf_counter() - start, answer


def best(run: Callable[[], Any], first: float) -> float:
    """The least time of the runs that fit in a second and a half."""
    times = [once(run)[0]] if first < 5 else [first]
    while sum(times) < 1.5 and len(times) < 200:
        times.append(once(run)[0])
    return min(times)


def measure(name: str) -> dict[str, Any]:
    """One row, in a process of its own, so that its compile time and peak memory are its own."""
    title, build, grows = ROWS[name]
    problem = build(1)
    first, answer = once(problem.run)
    seconds = best(problem.run, 0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    answer, truth, peers = np.ravel(answer), problem.truth() if problem.truth else None, []
    for peer in problem.peers():
        taken, theirs = once(peer.run)
        if truth is not None:
            accuracy = f"{np.max(np.abs(answer - truth)):.0e} / {np.max(np.abs(theirs - truth)):.0e}"
        else:
            accuracy = (
                f"{np.max(np.abs(answer[:: peer.stride] - np.ravel(theirs))):.0e}" if peer.comparable else ""
            )
        peers.append(
            {
                "name": peer.name,
                "ratio": best(peer.run, taken) * peer.stride / seconds,
                "target": peer.target,
                "accuracy": accuracy,
            }
        )
    growth = None
    if grows:
        larger = build(10).run
        once(larger)
        growth = best(larger, 0) / seconds
    return {
        "title": title,
        "seconds": seconds,
        "compile": max(first - seconds, 0),
        "peak": peak,
        "growth": growth,
        "peers": peers,
    }
