"""CasADi's functions and numbers, for NumPy."""

import threading
from typing import Any

import numpy as np
from scipy import sparse

from ...core import Array
from ...core._extras import optional
from ...core._ownership import with_values


def library() -> Any:
    return optional("casadi", "from_casadi", extra="casadi")


class Compiled:
    """A CasADi function of NumPy vectors. One named "matrix" gives its transpose, as CSR."""

    def __init__(self, function: Any) -> None:
        self._function, self._lock = function, threading.Lock()  # calls share the buffers
        self._buffer, self._evaluate = function.buffer()
        # An empty buffer is refused, so each has a spare entry.
        inputs = [np.empty(function.numel_in(i) + 1) for i in range(function.n_in())]
        output = np.zeros(function.nnz_out(0) + 1)
        for i, array in enumerate(inputs):
            self._buffer.set_arg(i, array.data)
        self._buffer.set_res(0, output.data)
        self._inputs, self._output = [array[:-1] for array in inputs], output[:-1]
        self._may_fail, self._pattern = (
            not function.is_a("SXFunction") or function.get_function(),
            None,
        )
        if function.name() == "matrix":
            pattern = function.sparsity_out(0)
            places = np.array(pattern.row(), np.int32), np.array(pattern.colind(), np.int32)
            self._pattern = sparse.csr_array((self._output, *places), function.size_out(0)[::-1])

    @classmethod
    def of(cls, inputs: list[Any], vector: Any) -> "Compiled":
        casadi = library()
        return cls(casadi.Function("vector", inputs, [casadi.densify(vector)]))

    @classmethod
    def of_matrix(cls, inputs: list[Any], transposed: Any) -> "Compiled":
        return cls(library().Function("matrix", inputs, [transposed]))

    def __call__(self, *vectors: Array) -> Any:
        with self._lock:
            for array, v in zip(self._inputs, vectors):
                array[:] = v
            self._evaluate()
            has_failed = self._may_fail and self._buffer.ret()
            values = self._output * np.nan if has_failed else self._output.copy()
        return values if self._pattern is None else with_values(self._pattern, values)

    def __reduce__(self) -> Any:
        return Compiled, (self._function,)


def vector(given: Any, name: str, size: int, stretches_lists: bool = False) -> Array:
    """By columns, as CasADi counts a matrix's entries. A number stands for all of them."""
    try:
        numbers = given if type(given) is np.ndarray else _numbers(given)
        if np.iscomplexobj(numbers):
            raise TypeError
        values = np.array(numbers, float).ravel("F")
    except (RuntimeError, TypeError, ValueError):
        raise TypeError(f"{name} must hold numbers, not {given!r:.60}.") from None
    is_number = len(values) == 1 and (stretches_lists or not np.ndim(numbers))
    if len(values) != size and not is_number:
        raise ValueError(f"{name} has {len(values)} entries, but {size} are needed.")
    if np.count_nonzero(is_nan := np.isnan(values)):
        raise ValueError(f"{name} has NaN at index {is_nan.argmax()}.")
    return values if len(values) == size else np.full(size, values[0])


def _numbers(given: Any) -> Any:
    casadi, given = library(), getattr(given, "cat", given)
    given = casadi.evalf(given) if isinstance(given, casadi.MX | casadi.SX) else given
    if isinstance(given, list | tuple) and any(isinstance(v, casadi.DM) for v in given):
        given = casadi.vertcat(*given)
    return given.full().squeeze() if isinstance(given, casadi.DM) else given
