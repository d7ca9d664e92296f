"""What the loop and the augmented Lagrangian say, and test, when a run ends early."""

import math
import traceback

from ._result import Result

ROUNDOFF_SUCCESS = "The test holds relative to the problem's scale, {scale:.3g}."
ROUNDOFF_FAILURE = (
    "The gradient may be wrong: run the derivative check, trframe.check_derivatives. If it is "
    "right, rescale the problem or raise gtol."
)


def problem_scale(value: float, gradient: float, first_gradient: float) -> float:
    """The scale for the test after round-off. A constant added to f cannot inflate it at will."""
    return max(1.0, gradient, min(abs(value), first_gradient))


def is_ours(error: BaseException) -> bool:
    """Whether trframe raised it, with no code of the user's in between."""
    frames = traceback.walk_tb(error.__traceback__)
    return all(frame.f_globals.get("__name__", "").startswith("trframe.") for frame, _ in frames)


def attach(error: BaseException, result: Result) -> None:
    """Let the best point so far travel with an exception from the user's code."""
    if math.isfinite(result.fun):
        if not hasattr(error, "trframe_result"):
            error.add_note("The best point so far is in this exception's .trframe_result.")
        vars(error)["trframe_result"] = result
