"""The user's functions of structured variables, as functions of the flat vector.

They are partial objects and not closures, so that `workers` can pickle them.
"""

import math
from collections.abc import Callable, Mapping
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import NonlinearConstraint

from ..core._problem import listed_constraints
from .arrays import as_array, concatenated, is_complex, library_of, namespace, to_numpy, to_reals
from .containers import opened
from .structure import Leaf, Structure, gathered

Function = Callable[..., Any]


def adapted(adapter: Function, structure: Structure, function: Any, *more: Any) -> Any:
    """A name such as "jax" stays as it is, and so does a mistake, for the entry point's error."""
    return partial(adapter, structure, function, *more) if callable(function) else function


def check_scheme(jac: Any, is_complex_problem: bool) -> None:
    if is_complex_problem and isinstance(jac, str) and jac == "cs":
        raise ValueError("jac='cs' needs real variables and values. Use '3-point'.")


def scalar(structure: Structure, fun: Function, x: Any, *rest: Any) -> Any:
    value = real_value(structure.call(fun, x, *rest), x, "fun")
    if math.prod(shape := tuple(getattr(value, "shape", ()))) != 1:
        raise ValueError(
            f"fun gets the form of x0, and must return one number, not the shape {shape}."
        )
    return value


def product(structure: Structure, hessp: Function, x: Any, v: Any, *rest: Any) -> Any:
    found = structure.call(hessp, x, structure.labelled(v), *rest)
    return structure.packed(found, "The product from hessp", x)


def hessian(structure: Structure, hess: Function, x: Any, *rest: Any) -> Any:
    """An array of variables may have its Hessian in its own shape twice."""
    H = structure.call(hess, x, *rest)
    if isinstance(H, Mapping) or is_complex(H):
        n = structure.size
        raise ValueError(f"hess must return a real {n} × {n} matrix, for the flat vector.")
    H = without_graph(x, H)
    is_stacked = len(getattr(H, "shape", ())) > 2 and math.prod(H.shape) == structure.size**2
    return namespace(H).reshape(H, (structure.size,) * 2) if is_stacked else H


def values(structure: Structure, fun: Function, splits: bool, x: Any, *rest: Any) -> Any:
    return flat_values(structure.call(fun, x, *rest), x, splits)


def flat_values(answer: Any, x: Any, splits: bool) -> Any:
    """Return values of any structure as one vector. `splits` makes two reals of each."""
    arrays = [one.ravel() if np.ma.isMA(one) else _vector(one) for one in _arrays(answer)]
    if len(arrays) == 1 and np.ma.isMA(found := arrays[0]):
        return np.ma.array(to_reals(found.data), mask=_mask_of_parts(found)) if splits else found
    found = concatenated(arrays, x)
    return to_reals(found) if splits else found


def _mask_of_parts(array: Any) -> Any:
    return np.repeat(np.ma.getmaskarray(array), 2)


def _vector(array: Any) -> Any:
    return namespace(array := as_array(array)).reshape(array, (-1,))


def _arrays(answer: Any) -> list[Any]:
    container = opened(answer)
    return [a for one in container.items.values() for a in _arrays(one)] if container else [answer]


def jacobian(structure: Structure, jac: Function, splits: bool, x: Any, *rest: Any) -> Any:
    return flat_jacobian(structure, structure.call(jac, x, *rest), x, splits)


def flat_jacobian(structure: Structure, J: Any, x: Any, splits: bool) -> Any:
    """Return the real matrix, from blocks in the variables' structure or from one matrix.

    For a complex variable, one column holds dr/dz if the values are complex, and otherwise the
    gradient ∂r/∂Re z + i·∂r/∂Im z. Two columns hold the derivatives in the two parts.
    """
    if hasattr(J, "matvec"):
        if splits or is_complex(J):
            raise ValueError("A complex Jacobian must be a dense or a sparse matrix.")
        return J
    if not splits and any(library_of(one) == "jax" and is_complex(one) for one in _arrays(J)):
        raise ValueError(
            "A complex Jacobian from JAX may be the conjugate of the one that is needed. Pass "
            "jac='jax', or return ∂r/∂Re z + i·∂r/∂Im z as a NumPy array."
        )
    is_rows = type(J) in (list, tuple) and not _is_ordered(structure)
    if isinstance(structure.root, Leaf) or is_rows or not opened(J):
        J = J if sparse.issparse(J) else without_graph(x, gathered(J))
        if isinstance(structure.root, Leaf) and _ends_with(J, structure.root.shape):
            J = J.reshape(-1, math.prod(structure.root.shape))
    else:
        blocks = zip(structure.leaves, structure.parts(J, "The Jacobian"))
        J = _joined_blocks([_block(leaf, block) for leaf, block in blocks], x)
    return (
        _in_reals(structure, J, splits)
        if splits or structure.has_complex
        else real_value(J, x, "jac")
    )


def _is_ordered(structure: Structure) -> bool:
    """Whether the variables come in a list or a tuple."""
    return isinstance(structure.built([None] * len(structure.leaves)), list | tuple)


def _ends_with(array: Any, shape: tuple[int, ...]) -> bool:
    return tuple(array.shape[max(len(array.shape) - len(shape), 0) :]) == shape


def _block(leaf: Leaf, block: Any) -> Any:
    if not _ends_with(block, leaf.shape):
        raise ValueError(
            f"The Jacobian has the shape {tuple(block.shape)} for {leaf.name}, which must be the "
            f"values' shape followed by {leaf.shape}."
        )
    return namespace(block).reshape(block, (-1, math.prod(leaf.shape)))


def _joined_blocks(blocks: list[Any], x: Any) -> Any:
    """A block of one row stands for all rows, as the 1 of a constant term does."""
    counts = {block.shape[0] for block in blocks}
    if len(counts - {1}) > 1:
        raise ValueError(f"The blocks of the Jacobian differ in their rows: {sorted(counts)}.")
    return concatenated(
        [namespace(one).broadcast_to(one, (max(counts), one.shape[1])) for one in blocks], x
    )


def column_owners(structure: Structure) -> Any:
    """Return, for each entry of the flat vector, the number of the user's entry that it is of."""
    widths = [np.full(math.prod(leaf.shape), 1 + leaf.is_complex) for leaf in structure.leaves]
    return np.repeat(np.arange(sum(map(len, widths))), np.concatenate(widths))


def imaginary_entries(structure: Structure) -> Any:
    """Mark the entries of the flat vector that are imaginary parts."""
    return np.diff(column_owners(structure), prepend=-1) == 0


def _in_reals(structure: Structure, J: Any, splits: bool) -> Any:
    J = sparse.csr_array(J) if sparse.issparse(J) else np.atleast_2d(to_numpy(J))
    owners = column_owners(structure)
    if J.shape[1] == owners[-1] + 1 != structure.size:
        J = J[:, owners] * np.where(imaginary_entries(structure), 1j if splits else -1j, 1)
        J = J if splits else J.real
    if not splits:
        return real_value(J, np.empty(0), "jac")
    if not sparse.issparse(J):
        return to_reals(J.T).T
    order = np.arange(2 * J.shape[0]).reshape(2, -1).T.ravel()
    return sparse.vstack([J.real, J.imag], format="csr")[order]


def without_graph(x: Any, value: Any) -> Any:
    """A run on NumPy's vectors needs no graph of a tensor."""
    return to_numpy(value) if library_of(x) == "numpy" and library_of(value) == "torch" else value


def real_value(value: Any, x: Any, name: str) -> Any:
    """Only a complex step makes the flat vector itself complex."""
    if is_complex(value) and not is_complex(x):
        raise ValueError(
            f"{name} must return real numbers, even if x0 is complex. Take their .real or abs()."
        )
    return without_graph(x, value)


def _constraint_values(structure: Structure, fun: Function, name: str, x: Any, *rest: Any) -> Any:
    return real_value(values(structure, fun, False, x, *rest), x, name)


def flat_constraints(structure: Structure, given: Any, first: Function | None = None) -> Any:
    """Matrices and sets refer to the flat vector already. `first` adapts each function before."""
    items = enumerate(listed_constraints(given))
    return [_constraint(structure, one, f"constraints[{i}]", first) for i, one in items]


def _constraint(structure: Structure, item: Any, name: str, first: Function | None) -> Any:
    if not isinstance(item, NonlinearConstraint | Mapping):
        return item
    fields = dict(item) if isinstance(item, Mapping) else vars(item := copy(item))
    check_scheme(fields.get("jac"), structure.has_complex)
    adapters: dict[str, tuple[Any, ...]] = {
        "fun": (_constraint_values, f"The fun of {name}"),
        "jac": (jacobian, False),
        "hess": (hessian,),
    }
    for key in adapters.keys() & fields.keys():
        adapter, *more = adapters[key]
        function = first(fields[key]) if first else fields[key]
        fields[key] = adapted(adapter, structure, function, *more)
    for key in {"lb", "ub"} & fields.keys():
        fields[key] = np.ravel(fields[key]) if np.ndim(fields[key]) > 1 else fields[key]
    return fields if isinstance(item, Mapping) else item
