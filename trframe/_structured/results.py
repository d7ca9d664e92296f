"""Gives results and callbacks the user's structure back, and takes it from the options."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from functools import partial
from typing import Any

from .structure import Structure

_DIRECTIONS = "jac", "grad"
_STEPS = "eps", "finite_diff_rel_step"


def restore(structure: Structure, result: Any, directions: tuple[str, ...] = _DIRECTIONS) -> Any:
    """Change a result, or a callback's state, in place. Multipliers and matrices stay flat."""
    if not structure.is_vector:
        result["x"] = structure.solution(result["x"])
        for key in directions:
            if dict.get(result, key) is not None:
                result[key] = structure.reported(result[key])
        if "allvecs" in result:
            result["allvecs"] = [structure.solution(x) for x in result["allvecs"]]
        if "message" in result:
            result["message"] = structure.renamed(result["message"])
    return result


@contextmanager
def restoring_errors(structure: Structure) -> Iterator[None]:
    """The best point that an exception carries gets the structure too."""
    try:
        yield
    except BaseException as error:
        found = getattr(error, "trframe_result", None)
        if isinstance(found, dict) and getattr(found.get("x"), "shape", ()) == (structure.size,):
            restore(structure, found, tuple(k for k in _DIRECTIONS if _is_flat(found.get(k))))
        raise


def _is_flat(value: Any) -> bool:
    return len(getattr(value, "shape", ())) == 1


def flat_callback(structure: Structure, callback: Any, style: str, amend: Any = None) -> Any:
    """Return a callback of the same signature. `amend` replaces `restore`, for its state."""
    if not callable(callback):
        return callback
    amend = amend or partial(restore, structure)
    if style == "result":
        return lambda intermediate_result: callback(intermediate_result=amend(intermediate_result))
    if style == "x":
        return lambda x: callback(structure.solution(x))
    return lambda x, state: callback(structure.solution(x), amend(state))


def flat_result(structure: Structure, result: Any, what: str) -> Any:
    """Return a copy of an earlier result, whose x is flat again."""
    if not hasattr(result, "x"):
        return result
    found = copy(result)
    found.x = structure.point(result.x, f"{what}.x")
    return found


def flat_options(structure: Structure, options: Any) -> Any:
    if not isinstance(options, Mapping):
        return options
    found = dict(options)
    for key in found.keys() & set(_STEPS):
        found[key] = structure.sizes(found[key], f"The option {key}")
    if "warm_start" in found:
        found["warm_start"] = flat_result(structure, found["warm_start"], "warm_start")
    return found
