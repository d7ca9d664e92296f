"""The C routines inside qdldl's extension module.

Its Python interface orders each matrix anew, tells the cost only after factorizing, and copies all
of L to show the pivots. So the routines are called directly, where a build exposes them.
"""

import ctypes
from functools import cache
from typing import Any

_INTEGER, _ARRAY = ctypes.c_int64, ctypes.c_void_p
_CONSTRUCTOR = "_ZN5qdldl6SolverC1ExPxS1_Pd"  # its name shows integers of 64 bits, and doubles
_ARRAYS = {"QDLDL_etree": 5, "QDLDL_factor": 13, "QDLDL_solve": 5}


@cache
def routine(name: str) -> Any:
    """Each takes the size, and then arrays. None if it is hidden, as on Windows."""
    import qdldl

    try:
        library = ctypes.CDLL(qdldl.__file__)
        found = getattr(library, name)
    except (OSError, AttributeError):
        return None
    if name == "amd_l_order":
        found.argtypes, found.restype = [_INTEGER, *[_ARRAY] * 5], ctypes.c_int
        return found if ctypes.sizeof(ctypes.c_long) == 8 else None
    found.argtypes, found.restype = [_INTEGER, *[_ARRAY] * _ARRAYS[name]], _INTEGER
    return found if hasattr(library, _CONSTRUCTOR) else None
