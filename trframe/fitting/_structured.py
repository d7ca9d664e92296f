"""Fits and roots with structured variables or complex residuals, as flat real ones."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._numerics.derivatives.given import pattern
from .._structured import functions
from .._structured.arrays import from_reals, to_numpy
from .._structured.bounds import flat_bounds
from .._structured.recognition import NoNames, structure_of, wants_fields
from .._structured.results import restore, restoring_errors
from .._structured.structure import Structure
from ..api._functions import start_vector
from ..backends import NumpyBackend
from ._residuals import ComplexResiduals


def in_any_form(
    x0: Any, solve_flat: Callable[[], Any], solve: Callable[[Structure, bool], Any]
) -> Any:
    """Call `solve_flat` if it suffices, and else `solve` with whether to split the residuals.

    Only the first evaluation shows that the residuals are complex, and the solve then starts again.
    """
    if not (structure := structure_of(x0)):
        try:
            return solve_flat()
        except ComplexResiduals:
            return _split(Structure(start_vector(NumpyBackend(), x0)), solve)
        except (AttributeError, NoNames) as error:
            if not wants_fields(error, x0):
                raise
        structure = Structure(x0)
    return with_structure(structure, solve)


def with_structure(structure: Structure, solve: Callable[[Structure, bool], Any]) -> Any:
    with restoring_errors(structure):
        try:
            return solve(structure, False)
        except ComplexResiduals:
            return _split(structure, solve)


def _split(structure: Structure, solve: Callable[[Structure, bool], Any]) -> Any:
    result = solve(structure, True)
    result.nfev += 1
    return result


def host_start(structure: Structure) -> Any:
    """A fit runs on the CPU, wherever its functions do."""
    return to_numpy(structure.start)


def flat_residuals(structure: Structure, splits: bool, given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments that fits and roots share, for the flat vector."""
    fun, jac = given["fun"], given["jac"]
    functions.check_scheme(jac, splits or structure.has_complex)
    found = {
        "x0": host_start(structure),
        "fun": functions.adapted(functions.values, structure, fun, splits),
        "jac": functions.adapted(functions.jacobian, structure, jac, splits),
        "bounds": flat_bounds(structure, given["bounds"], takes_pairs=False),
        "jac_sparsity": flat_pattern(structure, splits, given["jac_sparsity"]),
    }
    if callable(fun) and (jac is True or jac is np.True_):
        found["fun"] = partial(_both, structure, fun, splits)
    return found


def flat_fit_options(structure: Structure, given: dict[str, Any]) -> dict[str, Any]:
    """Return the further arguments of a fit that refer to the variables."""
    sizes = {key: structure.sizes(given[key], key) for key in ("x_scale", "diff_step")}
    return sizes | {"constraints": functions.flat_constraints(structure, given["constraints"])}


def _both(structure: Structure, fun: Any, splits: bool, x: Any, *rest: Any) -> Any:
    answer = structure.call(fun, x, *rest)
    if not (isinstance(answer, list | tuple) and len(answer) == 2):
        return None  # which is refused as no pair
    r = functions.flat_values(answer[0], x, splits)
    return r, None if np.iscomplexobj(r) else functions.flat_jacobian(
        structure, answer[1], x, splits
    )


def flat_pattern(structure: Structure, splits: bool, given: Any) -> Any:
    """Both parts of a complex residual or variable have its row or column."""
    if (found := pattern(given)) is None:
        return None
    found, owners = sparse.csr_array(found), functions.column_owners(structure)
    found = found[:, owners] if found.shape[1] == owners[-1] + 1 else found
    return found[np.repeat(np.arange(found.shape[0]), 2)] if splits else found


def restored(structure: Structure, splits: bool, result: Any) -> Any:
    """Change the result of a fit or a root, or a callback's state, in place."""
    if splits and "fun" in result:
        result["fun"] = from_reals(result["fun"])
    is_state = "niter" in result
    return restore(structure, result, ("grad", "jac" if is_state else "active_mask"))
