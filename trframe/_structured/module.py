"""A PyTorch module as the variables."""

import threading
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

import torch
from torch import nn
from torch.overrides import TorchFunctionMode

from ..core._names import warn_caller
from .arrays import in_library_of
from .structure import Branch, Structure

_WIDER = {
    **dict.fromkeys((torch.float16, torch.bfloat16, torch.float32), torch.float64),
    torch.complex64: torch.complex128,
}
_DROPOUTS = nn.Dropout, nn.Dropout1d, nn.Dropout2d, nn.Dropout3d, nn.AlphaDropout


class ModuleStructure(Structure):
    """The variables are the parameters that require a gradient. A shared one counts once.

    The functions get a copy in double precision, whose parameters are views of the flat vector.
    Gradients and bounds are dicts, with the keys of `named_parameters`.
    """

    def __init__(self, module: Any, argument: str = "x0") -> None:
        if any(nn.parameter.is_lazy(one) for one in module.parameters()):
            raise ValueError(f"{argument} has lazy parameters. Call it once, to set their shapes.")
        self.frozen = {key for key, one in module.named_parameters() if not one.requires_grad}
        super().__init__(_trainable(module), argument)
        self.module = deepcopy(module)
        self.is_narrow = any(one.dtype in _WIDER for one in module.parameters())
        self._copies: dict[int, _Copy] = {}
        if any(isinstance(m, _DROPOUTS) and m.training and m.p for m in module.modules()):
            warn_caller(
                f"{argument} has dropout in training mode, which makes the functions random. Call "
                "its eval() first."
            )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_copies": {}}

    def call(self, function: Callable[..., Any], flat: Any, *rest: Any) -> Any:
        if (copy := self._copies.get(thread := threading.get_ident())) is None:
            copy = self._copies[thread] = _Copy(self.module, self.is_narrow)
        pieces = self.pieces(in_library_of(self.like, flat))
        if not pieces[0].requires_grad:  # so that the user's own `jac` can call autograd
            pieces = [piece.detach().requires_grad_() for piece in pieces]
        copy.load(pieces)
        if not self.is_narrow:
            return function(copy.module, *rest)
        with _InDoublePrecision():
            return function(copy.module, *rest)

    def solution(self, flat: Any) -> Any:
        """The copy has the precision of the user's module, and the statistics of the last calls."""
        found, used = deepcopy(self.module), self._copies.get(threading.get_ident())
        pieces = self.pieces(in_library_of(self.like, flat))
        pairs = [*zip(_trainable(found).values(), pieces)]
        pairs += zip(found.buffers(), used.module.buffers() if used else ())
        with torch.no_grad():
            for tensor, value in pairs:
                tensor.copy_(value)
        return found

    def items_for(self, branch: Branch, given: Any, what: str) -> dict[Any, Any]:
        """A gradient may also be the tuple that `autograd.grad` returns."""
        if isinstance(given, nn.Module):
            given = _trainable(given)
        elif isinstance(given, list | tuple) and len(given) == len(branch.children):
            given = dict(zip(branch.children, given))
        elif isinstance(given, Mapping):
            given = {key: value for key, value in given.items() if key not in self.frozen}
        return super().items_for(branch, given, what)


def _trainable(module: Any) -> dict[str, Any]:
    return {key: one for key, one in module.named_parameters() if one.requires_grad}


class _Copy:
    """One thread's copy of a module."""

    def __init__(self, module: Any, is_narrow: bool) -> None:
        self.module = deepcopy(module)
        for tensor in (*self.module.parameters(), *self.module.buffers()):
            tensor.data = _widened(tensor.data)
        if is_narrow:  # recurrent layers compare the types themselves, before any operation
            for part in self.module.modules():
                if isinstance(part, nn.RNNBase):
                    part.register_forward_pre_hook(lambda _, inputs: _widened(inputs))
        order = {id(one): i for i, one in enumerate(_trainable(self.module).values())}
        # `functional_call` swaps these same entries, but looks for them anew in each call.
        self.slots = [
            (part._parameters, key, order[id(one)])
            for part in self.module.modules()
            for key, one in part._parameters.items()
            if id(one) in order
        ]

    def load(self, pieces: list[Any]) -> None:
        for parameters, key, place in self.slots:
            parameters[key] = pieces[place]


class _InDoublePrecision(TorchFunctionMode):
    """Widens the user's data where an operation joins it with a tensor in double precision."""

    def __torch_function__(self, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        types = {getattr(one, "dtype", None) for one in (*args, *kwargs.values())}
        if not (types.isdisjoint(_WIDER) or types.isdisjoint(_WIDER.values())):
            kept = int(_writes_in_place(getattr(function, "__name__", "")))
            args = (*args[:kept], *_widened(args[kept:]))
            kwargs = {key: one if key == "out" else _widened(one) for key, one in kwargs.items()}
        return function(*args, **kwargs)


def _writes_in_place(name: str) -> bool:
    is_operator = name.endswith("__")
    return name.startswith(("__set", "__i")) if is_operator else name.endswith("_")


def _widened(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_widened, value))
    is_narrow = isinstance(value, torch.Tensor) and value.dtype in _WIDER
    return value.to(_WIDER[value.dtype]) if is_narrow else value
