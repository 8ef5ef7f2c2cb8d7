"""Sweeps on disk: a Zarr group that xarray opens, with a record of which chunks are finished."""

import os
import shutil
import uuid
from pathlib import Path
from typing import Any

import numpy as np
import xarray
import zarr

from jaxrisk.studies.chunks import Block

FORMAT, VERSION = "jaxrisk-sweep", 1
Location = str | os.PathLike[str]


def _open(path: Path, mode: Any) -> Any:
    try:
        group = zarr.open_group(path, mode=mode, zarr_format=3)
    except (OSError, ValueError, KeyError, TypeError):
        group = None
    if group is None or group.attrs.get("format") != FORMAT:
        raise ValueError(f"{path} is not a stored sweep")
    if group.attrs.get("version") != VERSION:
        raise ValueError(
            f"{path} is in version {group.attrs.get('version')} of the sweep format; "
            "upgrade jaxrisk to read it"
        )
    return group


def open_sweep(store: Location) -> xarray.Dataset:
    """A finished sweep, whose values are read from disk as they are used."""
    path = Path(store).expanduser()
    done = _open(path, "r")["progress/done"][:]
    if not done.all():
        raise ValueError(
            f"{store} has only {done.sum()} of its {done.size} chunks; run the sweep again to finish it"
        )
    found = xarray.open_zarr(path, chunks=None, consolidated=False, mask_and_scale=False)  # pyright: ignore[reportArgumentType]
    return found[list(found.attrs["fields"])]


class Store:
    """Opens the store of one sweep, making it if it is new.

    `layout` has the labels and shapes, but no values.
    """

    def __init__(
        self, store: Location, layout: xarray.Dataset, chunk: tuple[int, ...], *, overwrite: bool
    ) -> None:
        self.path = path = Path(store).expanduser().resolve()
        taken = path.exists() and not (path.is_dir() and not any(path.iterdir()))
        if taken:
            self.group = _open(path, "r")
        if overwrite or not taken:
            self._create(layout, chunk)
        self.group = _open(path, "r+")
        found = xarray.open_zarr(path, chunks=None, consolidated=False)  # pyright: ignore[reportArgumentType]
        labels = [
            {name: x.values.tolist() for name, x in dataset.coords.items()} for dataset in (found, layout)
        ]
        for what, same in (
            ("axes", labels[0] == labels[1]),
            (
                "function, constants, precision or JAX release",
                found.attrs["fingerprint"] == layout.attrs["fingerprint"],
            ),
        ):
            if not same or found.attrs["axes"] != layout.attrs["axes"]:
                raise ValueError(
                    f"{store} holds a different sweep: its {what} differ. "
                    "Choose another store, or overwrite this one (overwrite=True, --overwrite)"
                )
        self.chunk = tuple(self.group.attrs["chunk"])
        self.arrays, self.done = (
            {str(name): self.group[name] for name in layout.data_vars},
            self.group["progress/done"],
        )

    def _create(self, layout: xarray.Dataset, chunk: tuple[int, ...]) -> None:
        """Built beside its place and moved there, so that a kill leaves the old store or the new."""
        fresh, old = (self.path.with_name(f".{uuid.uuid4().hex[:12]}.zarr") for _ in range(2))
        try:
            group = zarr.create_group(
                fresh,
                zarr_format=3,
                attributes={"format": FORMAT, "version": VERSION, "chunk": chunk, **layout.attrs},
            )
            for name, x in layout.coords.items():
                group.create_array(
                    str(name),
                    shape=x.shape,
                    dtype=str if x.dtype.kind in "UO" else x.dtype,
                    dimension_names=[str(name)],
                )[:] = x.values
            for name, x in layout.data_vars.items():
                group.create_array(
                    str(name),
                    shape=x.shape,
                    dtype=x.dtype,
                    chunks=chunk + x.shape[len(chunk) :],
                    dimension_names=list(map(str, x.dims)),
                    fill_value=np.nan if x.dtype.kind == "f" else -1 if x.dtype.kind == "i" else 0,
                )
            count = int(
                np.prod(
                    [-(-layout.sizes[name] // length) for name, length in zip(layout.attrs["axes"], chunk)]
                )
            )
            group.create_group("progress").create_array(
                "done", shape=(count,), chunks=(1,), dtype=bool, dimension_names=["chunk"]
            )
            if self.path.exists():
                self.path.rename(old)
            fresh.rename(self.path)
        except OSError as error:
            if old.exists():
                old.rename(self.path)
            raise ValueError(f"{self.path} cannot be written: {error.strerror}") from None
        finally:
            shutil.rmtree(fresh, ignore_errors=True)
        shutil.rmtree(old, ignore_errors=True)

    def missing(self) -> list[int]:
        """The chunks still to do."""
        return np.flatnonzero(~self.done[:]).tolist()

    def write(self, index: int, region: tuple[slice, ...], block: Block) -> None:
        """A chunk counts as done only once all of its fields are written."""
        try:
            for name, values in block.items():
                self.arrays[name][region] = values
            self.done[index] = True
        except OSError as error:
            raise ValueError(
                f"{self.path} cannot be written: {error.strerror}. Finished chunks are kept; "
                "run again to resume"
            ) from None
