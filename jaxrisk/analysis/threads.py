"""Independent pieces of work at once. It pays where their time goes to HiGHS or to a compiled loop."""

import contextvars
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def side_by_side(
    function: Callable[[Item], Answer], items: Iterable[Item], prepare: Callable[[], Any] | None = None
) -> list[Answer]:
    """`map`, on new threads that have the caller's log, precision and device. Each first calls `prepare`."""
    context, float64, device = contextvars.copy_context(), jax.enable_x64.value, jax.default_device.value

    def answer(item: Item) -> Answer:
        with jax.enable_x64(float64), jax.default_device(device):
            return context.copy().run(function, item)

    with ThreadPoolExecutor(os.cpu_count(), initializer=prepare) as pool:
        return list(pool.map(answer, items))
