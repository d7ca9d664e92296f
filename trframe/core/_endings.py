"""How a run ends, in the loop and in the augmented Lagrangian alike."""

import math
import traceback
from abc import ABC, abstractmethod

import numpy as np

from ._interfaces import State
from ._result import Result, Status, Stop

ROUNDOFF_SUCCESS = "The test holds relative to the problem's scale, {scale:.3g}."
_ROUNDOFF_FAILURE = (
    "The gradient may be wrong: run the derivative check, trframe.check_derivatives. If it is "
    "right, rescale the problem or raise gtol."
)


def problem_scale(value: float, gradient: float, first_gradient: float) -> float:
    """The scale for the test after round-off. A constant added to f cannot inflate it at will."""
    return max(1.0, gradient, min(abs(value), first_gradient))


def roundoff_verdict(success: bool, scale: float) -> str:
    return ROUNDOFF_SUCCESS.format(scale=scale) if success else _ROUNDOFF_FAILURE


def is_ours(error: BaseException) -> bool:
    """Whether trframe raised it, with no code of the user's in between."""
    frames = traceback.walk_tb(error.__traceback__)
    return all(frame.f_globals.get("__name__", "").startswith("trframe.") for frame, _ in frames)


class Loop(State, ABC):
    """Turns every way in which `iterate` can end into a result."""

    @abstractmethod
    def iterate(self) -> Status: ...

    @abstractmethod
    def result(self, stop: Stop) -> Result: ...

    def best_so_far(self) -> Result:
        """A result built with no further work that could fail."""
        return self.result(Stop(Status.INTERRUPTED))

    def release(self) -> None:
        """Break any reference cycle, which would hold long vectors until a garbage collection."""

    def solve(self) -> Result:
        with np.errstate(all="ignore"):
            try:
                return self.result(Stop(self.iterate()))
            except Stop as stop:
                return self.result(stop)
            except KeyboardInterrupt:
                return self.result(Stop(Status.INTERRUPTED))
            except Exception as error:
                if math.isfinite((best := self.best_so_far()).fun):
                    if not hasattr(error, "trframe_result"):
                        error.add_note(
                            "The best point so far is in this exception's .trframe_result."
                        )
                    vars(error)["trframe_result"] = best
                raise
            finally:
                self.release()
