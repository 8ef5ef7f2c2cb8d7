"""Chunks on a `dask.distributed` cluster. They come back to the caller, so workers need no shared disk."""

import dataclasses
import functools
import itertools
import pickle
import uuid
from collections.abc import Iterator, Sequence
from typing import Any

import jax

from jaxrisk.sweeps.chunks import Block, Job


@functools.lru_cache(maxsize=2)
def _unpack(packed: bytes) -> Job:
    job, expected, _ = pickle.loads(packed)
    # A function in an importable module travels by name, and finds the worker's copy of its globals.
    if expected.matches(job.fingerprint()) is False:
        raise ValueError(
            "a worker's copy of the function differs from this one, in its code or in the global data that "
            "it reads. Pass the data in a closure, or bring the workers up to date"
        )
    return job


def _work(packed: bytes, x64: bool, indices: Sequence[int]) -> list[tuple[int, Block]]:
    # The job is unpacked in the caller's precision too, or the arrays inside it would be rounded.
    with jax.enable_x64(x64):
        return list(_unpack(packed).run(indices))


def run_on(client: Any, job: Job, indices: Sequence[int]) -> Iterator[tuple[int, Block]]:
    """The chunks as they finish. Dask runs those of a lost worker again elsewhere."""
    import cloudpickle
    from distributed import as_completed

    # Pickling lays arrays out anew, which changes a program's text, so the fingerprint is a copy's.
    bare = dataclasses.replace(job, compiled={})
    expected = pickle.loads(cloudpickle.dumps(bare)).fingerprint()
    # The token keeps a worker from taking this job for an earlier one that pickles alike.
    packed = cloudpickle.dumps((bare, expected, uuid.uuid4()))
    size = client.submit(jax.local_device_count, pure=False).result()
    tasks = (
        client.submit(_work, packed, job.x64, indices[start : start + size], pure=False)
        for start in range(0, len(indices), size)
    )
    running = as_completed(list(itertools.islice(tasks, 2 * max(sum(client.nthreads().values()), 1))))
    for future in running:
        yield from future.result()
        future.release()
        running.update(list(itertools.islice(tasks, 1)))
