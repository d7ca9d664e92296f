"""The numbers that decide how a run ends. docs/optimality.md has the formulas that they enter."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Thresholds:
    """All are free of units. `python -m benchmarks.verdicts record --set` tries other values.

    The files that the comments name are in `termination/`, unless a folder is given.
    """

    # An entry of the gradient is settled: see `_criteria.py`.
    cancellation: float = 1e-7  # the residual ÷ the terms that it is the sum of
    newton_gain: float = 1e-10  # the gain of a short Newton step ÷ F
    short_step: float = 1e-2  # such a step ÷ its variable
    long_gain: float = 1e-15  # the gain of a Newton step of any length ÷ F
    negligible_fall: float = 1e-22  # that gain ÷ the fall of f since the start
    linear_gain: float = 1e-7  # the gain of a move to a limit ÷ L
    own_slope: float = 1.1  # T ÷ C, from which the constraints alone do not decide a variable
    slope_share: float = 1e-5  # the least L ÷ Σ|gᵢ|sᵢ, for a linear f that vanishes
    range_share: float = 1e-12  # the least L ÷ the range of f
    beyond_the_fall: float = 1e3  # the largest V that sizes give ÷ the fall of f
    small_gain: float = 1e-6  # the gain of a move that is tiny beside x ÷ f or its fall
    vanished_value: float = 1e-12  # an f that counts as zero ÷ its range
    vanished_step: float = 1e-4  # the Newton step at such an f ÷ its variable
    explained_value: float = 1e3  # an f that is on its way to zero ÷ the largest gain
    scaled_margin: float = 0.1  # the criteria narrow by this factor in an internal scaling
    stall_relaxation: float = 1e3  # the criteria widen by this factor once no step makes progress

    # An entry is round-off.
    value_round_off: float = 500  # in f, in units of the precision
    single_round_off: float = 30  # the same, for functions in single precision
    rounding: float = 4  # the least change of f that a step can show, in precisions or noises
    noise_margin: float = 100  # the change of f that noise hides ÷ the measured noise
    most_blur: float = 1e-4  # the largest share of the range of f that round-off may hide
    half_digits: float = 1e-8  # the residual ÷ all its terms, where values of f place x

    # Objections to a point that passes.
    hidden_slope: float = 1e-4  # a slope that multipliers' round-off may hide ÷ the range of f
    far_out: float = 1e3  # a variable that has run away ÷ its start
    huge_multipliers: float = 1e3  # the constraints' terms ÷ the objective's
    zero_multiplier: float = 10  # a multiplier that counts as zero ÷ the gradient's error
    unmoved: float = 1e-6  # a variable that has hardly left zero ÷ the largest one

    # What the run does next.
    target_excess: float = 0.05  # the share of its tolerance that a criterion should then reach
    least_tightening: float = 0.1  # a lower tolerance ÷ the optimality that was reached
    most_tightening: float = 1e-4  # the same at its lowest
    max_tightenings: int = 60
    max_rescales: int = 12
    max_restarts: int = 3  # from a better point
    rescale_excess: float = 100  # a point that fails by more suggests a poor scaling
    no_decrease: float = 1e-12  # a relative change of f that counts as none
    crawl: float = 1e-4  # the move in one iteration ÷ the variables, at which defects are sought
    creep: float = 1e-4  # or the fall of f for each evaluation of it ÷ f and its whole fall
    first_check: int = 40  # the iteration of the first check of progress; later ones double it
    first_large_check: int = 200  # the same, above 1,000 variables
    patience_after_kink: int = 1500  # evaluations, if a kink has stopped the strategy before
    failed_trials: int = 3  # failed evaluations since the last iterate, which explain a stall
    check_soon: int = 20  # iterations to the next check, after a lower tolerance or a defect

    # The KKT test, and sizes of variables: see `core/_kkt.py` and `scaling/_sizes.py`.
    runaway: float = 1e12  # the size of x beyond which round-off would excuse any violation
    vanished_size: float = 1e-4  # below this share of its start or its rows, x has no size
    size_sweeps: int = 6  # through the rows, to pass sizes from one variable to the next

    # Curvatures are probed by nearby gradients: see `_probe.py`.
    probe_rounds: int = 5  # each costs one gradient
    probe_growth: float = 1e3  # the most that a move grows in one round
    probe_shortenings: int = 2  # of the first move, by that factor each
    longest_probe: float = 1e-3  # the longest move ÷ max(|x|, 1)
    last_probe: float = 1e-4  # where f has vanished, a last move ÷ one that would exceed that limit
    probe_excess: float = 1e3  # a move that takes this many times its share of sᵀy does not count
    coarse_last_bit: float = 256  # a last bit of f this far above the precision shows cancellation

    # A lower point is sought near one that passes: see `_degenerate.py` and `_way_down.py`.
    own_share: float = 1e-3  # a slope that has led a variable to its bound ÷ the largest slope
    dense_search: int = 200  # variables; with more, a dense search costs as much as a solve
    downhill_move: float = 1e-2  # the first trial, relative to the variables
    corrections: int = 10  # Gauss–Newton steps back to the constraints
    single_bounds: int = 4  # variables that are put on their bounds one at a time
    clear_margin: float = 10  # a difference counts if it exceeds its round-off by this factor
    search_by_gradients: int = 20  # variables, where each costs a gradient
    inside_corner: float = 1e-3  # the move to where the Hessian is taken: that of xyz is zero at 0
    curved_growth: float = 16  # a change that grows by this from one trial to the next is curvature
    steady_growth: float = 2.0  # the most that this growth varies; that of round-off is erratic
    jump_of_fall: float = 0.05  # a relative change that no smooth f makes over a tiny move
    power_steps: int = 20  # of the power method, and of the equilibration
    size_trials: int = 3  # for one variable, each of which changes its size by up to 1e3
    least_size: float = 1e-7  # of a variable, relative to its value, which may be mostly an offset

    # Kinks and wrong gradients are sought along a line: see `_defects.py`.
    line_length: float = 6e-6  # on each side, relative to the variables
    line_by_differences: float = 1e-2  # the same for differences, which blur a kink over their step
    line_in_steps: float = 64  # the same, in the steps of a crawl
    longest_line: float = 0.1  # the largest relative length, where the radius sets it
    far_move: float = 1e-3  # a relative move, for values that differ in spite of a coarse last bit
    finest_line: float = 2e-8  # the relative length down to which a kink is followed
    faded_jump: float = 16  # a jump of the slope that falls by this factor was curvature
    fading_halvings: int = 8  # of the line, within which it has to fall so
    grown_jump: float = 2.2  # one that grows by this factor was noise; a kink's place explains 2
    wrong_slope: float = 0.1  # the least error of a wrong slope, relative to the true one
    nearly_active: float = 1e-2  # a constraint's slack ÷ its terms

    # Noise in a simulation ends a run: see `_noise.py`.
    idle_for_noise: int = 4  # iterations in which the KKT error has not halved
    idle_change: float = 1e-3  # the most that f has changed in those ÷ its whole fall
    same_design: float = 1e-4  # the distance of two iterates that stand for each other ÷ x
    noise_step: float = 1e-7  # each of the three steps that measure it ÷ the variables
    noise_entries: int = 1000  # about this many entries of the gradient are watched
    least_noise: float = 1e-11  # below this share of a function's terms, it is round-off
    noise_gap: float = 1e-2  # the least difference of two steps' changes ÷ the largest
    noise_floor: float = 10  # an error that noise explains ÷ that noise

    # The first evaluation shows what the rules could not know: see `core/_constraints.py`.
    many_rows: int = 100  # with more rows, or products to make a matrix, they choose again
    state_step: float = 1e-6  # a move that shows if a constraint reads fun's state ÷ the variables

    # A minimum is rescaled: see `_rescaling.py`. A spread is the longest length ÷ the shortest.
    examined_start: int = 1000  # variables, up to which the start is examined
    moderate: float = 1e4  # sizes and slopes within this factor of one suit the solvers' constants
    spread: float = 1e2  # calls for a new scaling at a check of progress
    spread_at_start: float = 1e3  # the start is a poor guide
    spread_with_hessian: float = 1e4  # only the trust region's shape is left to gain
    spread_in_stall: float = 10  # nothing is left to lose
    longest_unit: float = 30  # a variable's new unit ÷ its size
    longest_unit_at_start: float = 2  # the same at the start
    same_secants: float = 2  # two moves' curvatures within this factor show a diagonal Hessian
    trial_share: float = 1e-6  # of a change of f, which is enough to show the curvature

    # A fit: see `fitting/`.
    step_by_ftol: float = 1e-2  # the relative step that the cost's test allows ÷ √ftol
    step_by_xtol: float = 100  # the same step ÷ xtol
    residual_margin: float = 4  # a residual within this factor of its round-off or noise is zero
    vanished_parameter: float = 1e-25  # one that goes to zero has this share of its start as size
    well_posed: float = 1e-3  # the least singular value of J for first-order differences
    fit_tolerance: float = 1e-9  # for a scaled course, in which the cost is about one
    least_residuals: float = 1e-3  # the length that is scaled to one, ÷ that of the terms
    longest_parameter_unit: float = 1e4  # a parameter's new unit ÷ its size
    column_spread: float = 30  # a change of the columns' lengths that calls for a new scaling
    no_effect: float = 1e-6  # of changing a parameter by its own size, beside the residuals
    plateau_trials: int = 20  # parameters that are moved back
    aside: float = 1e-2  # a move to look around by, relative to the parameters
    kink_step: float = 1e-5  # of the second differences that find a kink, relative to the parameter
    kink_ratio: float = 8  # a step this much shorter shrinks them 8 times at a kink, 64 elsewhere
    distinct_kinks: float = 1e-2  # the least singular value of the kinks' unit vectors
    steps_on_kinks: int = 20  # Gauss–Newton steps in the other parameters
    narrow_valley: float = 1e-4  # the least singular value of J, with unit columns, in a valley
    whole_exponent: float = 0.05  # the distance within which an exponent is a whole number
    valley_gain: float = 1e-3  # the share of the cost by which a point in another valley is better
    spike: float = 0.5  # the largest entry of a column of J ÷ its length, at a pole
    pole_trials: int = 3  # parameters that are moved back across a pole

    # A root: see `fitting/_root_test.py`.
    root_round_off: float = 50  # in a residual, in units of the precision times its terms
    fallen: float = 1e-3  # the share of the first residuals that shows x not to have run away
    fallen_far: float = 100  # the residuals ÷ tol times the first, from which products test them
    root_relaxation: float = 100  # the tolerance widens by this factor once no step makes progress
    reaches: tuple[float, ...] = (16, 1e3, 1e5)  # moves that confirm slopes ÷ that to a zero
    contraction: float = 0.35  # of r by a Newton step: below 1/e at any root, and above at a pole
    highest_order: float = 10  # of a root at zero, where a Newton step takes 1/order of x away
    orthogonal: float = 1e-4  # the cosine of r and a column of J at a minimum


THRESHOLDS = Thresholds()
