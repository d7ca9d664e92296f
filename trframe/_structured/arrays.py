"""Joins and splits arrays of any library, so that JAX and PyTorch can differentiate through it."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backends._choice import backend_for

_OF_NUMPY = np.ndarray, np.generic, float, int, complex


def library_of(array: Any) -> str:
    """Return "torch", "jax" or "other" for the arrays of those libraries, and else "numpy"."""
    if isinstance(array, _OF_NUMPY):
        return "numpy"
    for name, kind in (("torch", "Tensor"), ("jax", "Array")):
        if name in sys.modules and isinstance(array, getattr(sys.modules[name], kind)):
            return name
    return "other" if hasattr(array, "__dlpack_device__") else "numpy"


def namespace(array: Any) -> Any:
    if (library := library_of(array)) in ("numpy", "torch"):
        return sys.modules[library]
    from array_api_compat import array_namespace

    return array_namespace(array)


def is_complex(array: Any) -> bool:
    return isinstance(array, complex) or "complex" in str(getattr(array, "dtype", ""))


def is_on_host(array: Any) -> bool:
    """JAX's arrays count as such wherever they are, since a run copies them to NumPy."""
    library = library_of(array)
    return library in ("numpy", "jax") or (library == "torch" and array.device.type == "cpu")


def as_array(value: Any) -> Any:
    return np.asarray(value) if library_of(value) == "numpy" else value


def to_numpy(array: Any) -> Any:
    if library_of(array) == "torch":
        return array.detach().cpu().resolve_conj().resolve_neg().numpy()
    return np.asarray(array) if is_on_host(array) else backend_for(array).to_host(array)


def in_library_of(like: Any, array: Any) -> Any:
    """Return the array where `like` is. NumPy's share the memory of a tensor on the CPU."""
    if (library := library_of(like)) == library_of(array):
        return as_array(array)
    if library == "numpy":
        return to_numpy(array)
    if library == "torch":
        return sys.modules["torch"].as_tensor(as_array(array), device=like.device)
    return namespace(like).asarray(array, **{"device": like.device} if library == "other" else {})


def concatenated(parts: Sequence[Any], like: Any) -> Any:
    """Join the arrays along their last axis, in the library of `like`."""
    parts = [in_library_of(like, part) for part in parts]
    return parts[0] if len(parts) == 1 else namespace(like).concat(parts, axis=-1)


def to_reals(z: Any) -> Any:
    """Return Re z₀, Im z₀, Re z₁, … along the last axis. A real z has the imaginary part zero."""
    xp = namespace(z)
    parts = (xp.real(z), xp.imag(z)) if is_complex(z) else (z, xp.zeros_like(z))
    return xp.reshape(xp.stack(parts, axis=-1), (*z.shape[:-1], 2 * z.shape[-1]))


def from_reals(v: Any) -> Any:
    """The inverse of `to_reals`."""
    if (library := library_of(v)) == "numpy":
        return np.ascontiguousarray(v, float).view(complex)  # 1j * inf would be NaN
    if library == "torch":
        return sys.modules["torch"].complex(v[..., 0::2], v[..., 1::2])
    xp = namespace(v)
    kind = xp.result_type(v.dtype, xp.complex64)
    return xp.astype(v[..., 0::2], kind) + 1j * xp.astype(v[..., 1::2], kind)
