"""Fitted models, saved as JSON that a person can read."""

import dataclasses
import json
import os
from typing import Any

import jax
import numpy as np

from jaxrisk.core.checks import Model
from jaxrisk.files.archives import read_bytes
from jaxrisk.files.dated import as_day
from jaxrisk.files.output import JSON, check_target, write_text
from jaxrisk.files.sources import decode
from jaxrisk.files.types import Day
from jaxrisk.fitting.processes import PROCESSES
from jaxrisk.markets.affine import Affine
from jaxrisk.markets.carry import CashDividends
from jaxrisk.markets.curve import Curve
from jaxrisk.markets.gaussian_rates import PiecewiseHullWhite
from jaxrisk.markets.short_rates import G2, HullWhite, OnCurve, ShortRate, Vasicek

FORMAT, VERSIONS = "jaxrisk-model", (1, 2)  # the second is for a stock with curves or cash dividends
MODELS: dict[str, Any] = {"hull-white": HullWhite, "g2": G2, "vasicek": Vasicek, **PROCESSES}
MODELS["piecewise"] = PiecewiseHullWhite
Saved = ShortRate | Affine


def describe_model(model: Saved) -> dict[str, Any]:
    """A model's name and parameters, without its curve."""
    names = [name for name, kind in MODELS.items() if type(model) is kind]
    if not names:
        raise ValueError(
            f"model is {type(model).__name__}, but must be HullWhite, G2, Vasicek, Heston, Merton or Bates"
        )
    fields = [field.name for field in dataclasses.fields(model) if field.name != "curve"]
    fields = [name for name in fields if getattr(model, name) is not None]
    return {
        "model": names[0],
        "parameters": {name: _plain(getattr(model, name)) for name in fields},
    }


def _plain(value: Any) -> Any:
    """Numbers as lists, and a curve or cash dividends as a table of them."""
    if isinstance(value, Model):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    return np.asarray(value, dtype=float).tolist()


def _parameter(name: str, value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return (CashDividends if name == "cash_dividends" else Curve)(**value)


def save_model(
    path: str | os.PathLike[str], model: Saved, *, as_of: Day | None = None, fit: dict[str, Any] | None = None
) -> None:
    """Write a model, with its curve if it has one, as JSON, whole or not at all.

    Args:
        path: of the file.
        model: a `Vasicek`, `HullWhite`, `PiecewiseHullWhite`, `G2`, `Heston`, `Merton` or `Bates`.
        as_of: the date of the curve or the quotes.
        fit: a record for the reader, which is not read back.

    Example:
        >>> jr.save_model("vasicek.json", jr.Vasicek(0.03, 0.1, 0.04, 0.01), as_of="2025-06-30")
    """
    check_target(path, JSON)
    day = as_day(as_of, "as_of")
    if any(np.isnan(value).any() for value in jax.tree.leaves(describe_model(model)["parameters"])):
        raise ValueError("the model's parameters are NaN, as after a fit that failed, so it is not saved")
    content = {
        "format": FORMAT,
        "version": 2 if isinstance(model, Affine) and not model.is_flat() else 1,
        "as_of": None if day is None else str(day),
        **describe_model(model),
    }
    if isinstance(model, OnCurve):
        content["curve"] = _plain(model.curve)
    content |= {"fit": fit} if fit else {}
    write_text(path, json.dumps(content, indent=2, allow_nan=False, default=_listed) + "\n")


def _listed(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise ValueError(f"fit holds a {type(value).__name__}, which cannot be saved as JSON")
    return value.tolist()


def load_model(path: str | os.PathLike[str]) -> Affine | ShortRate:
    """Read a saved model.

    Args:
        path: a file that `save_model` or `jaxrisk fit` wrote.

    Returns:
        The model.

    Example:
        >>> jr.save_model("vasicek.json", jr.Vasicek(0.03, 0.1, 0.04, 0.01))
        >>> float(jr.load_model("vasicek.json").mean)
        0.04
    """
    return load_dated_model(path)[0]


def load_dated_model(path: str | os.PathLike[str]) -> tuple[Saved, np.datetime64 | None]:
    """The model, and the date of its curve."""
    try:
        content = json.loads(decode(str(path), read_bytes(path)))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not a saved model: {error}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f"{path} is not a saved model; `jaxrisk fit --output` writes one")
    if content.get("version") not in VERSIONS:
        raise ValueError(
            f"{path} is in version {content.get('version')} of the model format; upgrade jaxrisk to read it"
        )
    try:
        curve = {"curve": Curve(**content["curve"])} if "curve" in content else {}
        parameters = {name: _parameter(name, value) for name, value in content["parameters"].items()}
        return MODELS[content["model"]](**curve, **parameters), as_day(content["as_of"], "as_of")
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(
            f"{path} is a damaged model: {'it lacks ' if isinstance(error, KeyError) else ''}{error}"
        ) from None
