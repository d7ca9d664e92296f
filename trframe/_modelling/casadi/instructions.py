"""The instructions of a scalar function of CasADi's, all at once.

CasADi hands them out one by one, which takes longer than a solve. But `Function.serialize` writes
them as they lie in memory. That format is not promised, so only known releases are read.
"""

import struct
from typing import Any

import numpy as np

from ...core import Array
from .compiled import library

RELEASES = "3.7.", "3.8."
_LAYOUT = struct.Struct("<4i")  # the code, the result's register, and the operands' registers
_SEARCHED = 16  # the first instructions, by which all are found
_SAMPLED = 64


def instructions(function: Any) -> Array | None:
    """Return a row (code, i₀, i₁, i₂) for each, or None if they are not found as expected.

    An operation puts φ(register i₁, register i₂) in register i₀. An input puts entry i₂ of argument
    i₁ there, and a constant the double whose halves they are. An output puts register i₁ in entry
    i₂ of result i₀.
    """
    if not library().__version__.startswith(RELEASES):
        return None
    try:
        count, text = function.n_instructions(), function.serialize()
    except RuntimeError:
        return None
    head = b"".join(_packed(function, k) for k in range(min(count, _SEARCHED)))
    # Each byte is written as two letters from a to p, the lower half first.
    start = text.find("".join(chr(97 + half) for byte in head for half in (byte & 15, byte >> 4)))
    stop = start + 2 * _LAYOUT.size * count
    if start < 0 or stop > len(text):
        return None
    halves = np.frombuffer(text[start:stop].encode("ascii"), np.uint8) - ord("a")
    table = (halves[::2] | halves[1::2] << 4).view("<i4").reshape(count, 4)
    sample = np.linspace(0, count - 1, _SAMPLED).astype(int).tolist()
    return table if all(table[k].tobytes() == _packed(function, k) for k in sample) else None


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
