"""The instructions of a scalar function of CasADi's, all at once.

CasADi hands them out one by one, which takes longer than a solve, and `Function.serialize` takes
half as long as one. But they lie in one C++ vector inside the function, from where they are copied.
That layout is private, so only known releases are read, and the public calls confirm a sample.
"""

import ctypes
import struct
from typing import Any

import numpy as np

from ...core import Array
from .compiled import library

RELEASES = "3.7.", "3.8."
_LAYOUT = struct.Struct("<4i")  # the code, the result's register, and the operands' registers
_SEARCHED = 256  # words of the function's object; in those releases the vector is near the 200th
_LOWEST_ADDRESS = 1 << 16
_SAMPLED = 64


def instructions(function: Any) -> Array | None:
    """Return a row (code, i₀, i₁, i₂) for each, or None if they are not found as expected.

    An operation puts φ(register i₁, register i₂) in register i₀. An input puts entry i₂ of argument
    i₁ there, and a constant the double whose halves they are. An output puts register i₁ in entry
    i₂ of result i₀.
    """
    if not library().__version__.startswith(RELEASES):
        return None
    count = function.n_instructions()
    size, sample = _LAYOUT.size * count, np.linspace(0, count - 1, _SAMPLED).astype(int).tolist()
    # The hash is the object's address, and a vector starts with the addresses of its two ends.
    words = ctypes.cast(function.__hash__(), ctypes.POINTER(ctypes.c_size_t))
    for i in range(_SEARCHED):
        if words[i] >= _LOWEST_ADDRESS and words[i + 1] == words[i] + size:
            table = np.frombuffer(ctypes.string_at(words[i], size), "<i4").reshape(count, 4)
            return (
                table if all(table[k].tobytes() == _packed(function, k) for k in sample) else None
            )
    return None


def _packed(function: Any, k: int) -> bytes:
    """One instruction, from CasADi's public calls. One of another shape matches nothing."""
    casadi, code = library(), function.instruction_id(k)
    results, operands = function.instruction_output(k), function.instruction_input(k)
    if code == casadi.OP_CONST:
        return struct.pack("<2id", code, *results, function.instruction_constant(k))
    if code == casadi.OP_OUTPUT:
        return _LAYOUT.pack(code, results[0], *operands, results[1])
    if len(results) != 1 or len(operands) not in (1, 2):
        return _LAYOUT.pack(-1, -1, -1, -1)
    return _LAYOUT.pack(code, *results, operands[0], operands[-1])
