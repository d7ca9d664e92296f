"""The numbers that decide how a run ends. docs/statuses.md has the formulas that they enter."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Thresholds:
    """All are free of units. `python -m benchmarks.verdicts record --set` tries other values."""

    # An entry of the gradient is settled: see `_criteria.py`.
    cancellation: float = 1e-7  # the residual over the terms that it is the sum of
    newton_gain: float = 1e-10  # the gain of a short Newton step over F
    short_step: float = 1e-2  # such a step over its variable
    long_gain: float = 1e-15  # the gain of a Newton step of any length over F
    negligible_fall: float = 1e-22  # that gain over the fall of f since the start
    linear_gain: float = 1e-7  # the gain of a move to a limit over L
    own_slope: float = 1.1  # T over C, from which the constraints alone do not decide a variable
    slope_share: float = 1e-5  # the least L over Σ|gᵢ|sᵢ, for a linear f that vanishes
    range_share: float = 1e-12  # the least L over the range of f
    beyond_the_fall: float = 1e3  # the largest V that sizes give over the fall of f
    small_gain: float = 1e-6  # the gain of a move that is tiny beside x over f or its fall
    vanished_value: float = 1e-12  # an f that counts as zero over its range
    vanished_step: float = 1e-4  # the Newton step at such an f over its variable
    explained_value: float = 1e3  # an f that is on its way to zero over the largest gain
    scaled_margin: float = 0.1  # the criteria narrow by this factor in an internal scaling
    stall_relaxation: float = 1e3  # the criteria widen by this factor once no step makes progress

    # An entry is round-off.
    value_round_off: float = 500  # in f, in units of the precision
    single_round_off: float = 30  # the same, for functions in single precision
    noise_margin: float = 100  # the change of f that noise hides over the measured noise
    most_blur: float = 1e-4  # the largest share of the range of f that round-off may hide
    half_digits: float = 1e-8  # the residual over all its terms, where values of f place x

    # Objections to a point that passes.
    hidden_slope: float = 1e-4  # a slope that multipliers' round-off may hide over the range of f
    far_out: float = 1e3  # a variable that has run away over its start
    huge_multipliers: float = 1e3  # the constraints' terms over the objective's
    zero_multiplier: float = 10  # a multiplier that counts as zero over the gradient's error
    unmoved: float = 1e-6  # a variable that has hardly left zero over the largest one

    # What the run does next.
    least_tightening: float = 0.1  # a lower tolerance over the optimality that was reached
    most_tightening: float = 1e-4
    max_tightenings: int = 60
    max_rescales: int = 12
    max_restarts: int = 3  # from a better point
    rescale_excess: float = 100  # a point that fails by more suggests a poor scaling
    misleading_multipliers: float = 1e6  # their terms over f, from which no scaling is chosen
    no_decrease: float = 1e-12  # a relative change of f that counts as none
    crawl: float = 1e-4  # the move in one iteration over the variables, at which defects are sought
    creep: float = 1e-4  # or the fall of f for each evaluation of it, over f and its whole fall
    first_check: int = 40  # the iteration of the first check of progress; later ones double it
    first_large_check: int = 200  # the same, above 1,000 variables
    patience_after_kink: int = 1500  # evaluations, if a kink has stopped the strategy before
    check_soon: int = 20  # iterations to the next check, after a lower tolerance or a defect


THRESHOLDS = Thresholds()
