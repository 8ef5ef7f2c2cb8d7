"""Statuses, and the base of every result."""

import dataclasses
import enum
import html
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Int

from jaxrisk.core.arrays import library_of
from jaxrisk.core.display import as_call, with_numbers
from jaxrisk.core.internals import is_traced


class Status(enum.IntEnum):
    """How a solve ended. Codes from 1 to 9 leave no answer, and later ones flag an answer that still stands.

    Stored sweeps hold these numbers, so they never change.

    Example:
        >>> jr.Status.UNREACHABLE.message
        'No hedge on offer meets the limit. Loosen it.'
    """

    OK = 0
    INVALID_INPUT = 1
    NOT_CONVERGED = 2
    NO_ROOT = 3
    UNREACHABLE = 4
    MARKET_IS_GOOD_DEAL = 5
    IMPRECISE = 6
    NO_BENEFIT = 10
    CROSSED = 11
    POOR_FIT = 12
    ONE_FACTOR = 13
    UNFINISHED = 14

    @property
    def message(self) -> str:
        """What happened, and what to try."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "Solved.",
    Status.INVALID_INPUT: "An input is out of range. Call again outside jit, vmap and grad to see which.",
    Status.NOT_CONVERGED: "The solver did not converge. Try a higher accuracy or milder inputs.",
    Status.NO_ROOT: "No strike solves the papers' rule: the floor is at or above the forward, so a put "
    "would only add risk. Try a lower drift, a higher level or a shorter horizon.",
    Status.UNREACHABLE: "No hedge on offer meets the limit. Loosen it.",
    Status.MARKET_IS_GOOD_DEAL: "The traded asset alone beats the target, so no price is free of good "
    "deals. Raise the target.",
    Status.IMPRECISE: "A figure of this answer is too small or too large for float32. Use float64.",
    Status.NO_BENEFIT: "No put within reach lowers the risk by more than it costs. Buy none.",
    Status.CROSSED: "The bid is above the ask, because the stock alone beats the target. Raise the target "
    "or lower the drift.",
    Status.POOR_FIT: "The model fits its quotes poorly. Check their units, fit fewer, or try a richer model.",
    Status.ONE_FACTOR: "The two factors collapsed into one, so all yields move in step. These quotes do "
    "not pin down a second factor; add others, or compare Hull-White.",
    Status.UNFINISHED: "The search stopped at its limit. The answer can be had, but a better one may exist.",
}


def status_names(codes: Any) -> Any:
    """Statuses by name."""
    names = np.full(max(Status) + 1, "", dtype=object)
    names[[*map(int, Status)]] = [status.name for status in Status]
    return names[np.asarray(codes)]


def failed(status: Any) -> Any:
    """Whether a status leaves no answer. The others flag an answer that still stands."""
    return (status != Status.OK) & (status < Status.NO_BENEFIT)


def outcome(valid: Any, answer: Any, otherwise: Any = Status.OK) -> Any:
    """The status of a solve: whether its input was valid, and then whether its answer is a number."""
    library = library_of(valid, answer, otherwise)
    solved = library.where(library.isnan(answer).any(), Status.NOT_CONVERGED, otherwise)
    return library.where(valid, solved, Status.INVALID_INPUT)


class Result(eqx.Module):
    """The base of what solvers return: an immutable pytree of named fields.

    Attributes:
        status: a `Status` code for each problem. Where it is a failure, the numbers are NaN.

    Example:
        >>> jr.optimal_put(jr.Stock(100, 0.08, 0.2, 0.03), jr.ES(0.95), horizon=1).message
        'Solved.'
    """

    status: Int[Any, "*batch"]

    @property
    def message(self) -> str:
        """A sentence for each status that occurs."""
        return " ".join(Status(code).message for code in np.unique(np.asarray(self.status)))

    def as_dict(self) -> dict[str, Any]:
        """The fields by name, with the status last."""
        names = [field.name for field in dataclasses.fields(self) if field.name != "status"]
        return {name: getattr(self, name) for name in [*names, "status"]}

    def _shown(self) -> dict[str, str]:
        shown = {name: with_numbers(value) for name, value in self.as_dict().items()}
        if not is_traced(self.status):
            shown["status"] = ", ".join(Status(code).name for code in np.unique(np.asarray(self.status)))
        return shown

    def __repr__(self) -> str:
        return as_call(type(self).__name__, self._shown())

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{name}</th><td>{html.escape(x)}</td></tr>" for name, x in self._shown().items()
        )
        return f"<table><caption>{type(self).__name__}</caption>{rows}</table>"


def explains_failure() -> Any:
    """An `estimate` that keeps its value when the solve fails, since it says what would work."""
    return eqx.field(metadata={"kept": True, "estimate": True})


def estimate(**options: Any) -> Any:
    """A result field that describes the solve, such as an error. Unless it is 0, its derivatives are NaN."""
    return eqx.field(metadata={"estimate": True}, **options)
