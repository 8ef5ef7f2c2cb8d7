"""Several orders in whole contracts at once. Their time goes to HiGHS, which lets other threads run."""

import contextvars
import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax

from jaxrisk.orders.cutting_plane import new_highs
from jaxrisk.orders.problem import Problem


def solve_side_by_side(problems: Iterable[Problem]) -> list[Any]:
    """Each one's order, from threads that have the caller's log, precision and device."""
    context, float64, device = contextvars.copy_context(), jax.enable_x64.value, jax.default_device.value

    def solve(problem: Problem) -> Any:
        with jax.enable_x64(float64), jax.default_device(device):
            return context.copy().run(problem.solve)

    # A thread's first run fixes how many helpers HiGHS starts for it. Idle ones spin, and undo the gain.
    with ThreadPoolExecutor(os.cpu_count(), initializer=lambda: new_highs(threads=1).run()) as pool:
        return list(pool.map(solve, problems))
