"""The test of a minimum, by the criteria of a single solve.

That one probes the curvatures, while here the Hessian is at hand. Where one of its safeguards might
object, the member is handed over.
"""

from typing import Any, NamedTuple

from ...core import HALF_DIGITS, Options, Status
from ...core._kkt import ROW_ERROR
from ...core._thresholds import THRESHOLDS
from ...core.scaling._sizes import variable_sizes
from ...core.termination import _criteria as criteria
from . import differences
from .arrays import Part, filled, namespace
from .linalg import diagonal, dot, reciprocal, times, transposed_times
from .loop import HAND_OVER, RUNNING
from .members import Members
from .program import Program, Sample


class Measures(NamedTuple):
    optimality: Any
    violation: Any
    verdict: Any


class Certificate(NamedTuple):
    program: Program
    options: Options

    def measure(
        self, members: Members, at: Sample, limits: tuple[Any, Any], first: Any, is_stalled: Any
    ) -> Measures:
        """`first` is the objective at the start, and `limits` are those of the constraints."""
        xp, options, (lb, ub), c = namespace(at.x), self.options, limits, at.values[1:, :]
        optimality, is_feasible = members.optimality(at.x, at.reduced), filled(at.x, True)
        violation, slacks = filled(at.x, 0.0), c
        if self.program.constraints:
            J, violations = abs(at.jacobian[1:, ...]), xp.maximum(xp.maximum(lb - c, c - ub), 0.0)
            is_near = xp.max(abs(at.x), axis=0) < THRESHOLDS.runaway
            is_feasible = (violation := xp.max(violations, axis=0)) <= options.ctol
            is_rounded = violations <= options.ctol + ROW_ERROR * times(J, abs(at.x))
            is_feasible |= is_near & xp.all(is_rounded, axis=0)
            slacks = xp.where(lb == ub, 0.0, xp.where(at.y > 0, ub - c, c - lb))
            # A tiny multiplier of a steep row still counts, so it is tested in the units of x too.
            norms, sizes = xp.maximum(xp.sum(J, axis=1), 1.0), abs(at.y)
            errors = xp.maximum(
                xp.minimum(sizes, slacks), xp.minimum(sizes * norms, slacks / norms)
            )
            optimality = xp.maximum(optimality, xp.max(errors, axis=0))
        verdict = filled(at.x, RUNNING)
        if near := Part(is_feasible & ((optimality <= options.gtol) | is_stalled)):
            given = near.of((members, at, slacks, optimality, violation, first, is_stalled))
            verdict = near.into(verdict, self._judge(*given))
        return Measures(optimality, violation, verdict)

    def _judge(
        self,
        members: Members,
        at: Sample,
        slacks: Any,
        optimality: Any,
        violation: Any,
        first: Any,
        is_stalled: Any,
    ) -> Any:
        xp, gtol, precision = namespace(at.x), self.options.gtol, self.program.objective.precision
        errors, f = self.program.errors(members, at), at.values[0, :]
        seen = xp.maximum(abs(first - f), abs(f))
        v, work = self._variables(members, at, errors, seen)
        yardsticks, span = self._yardsticks(members, at, v, work, abs(first - f))
        gap = v.over(self._gap(at, slacks), THRESHOLDS.linear_gain * yardsticks.linear)
        excesses = criteria.excesses(v, yardsticks, has_curvatures=True)
        allowed = xp.where(is_stalled, THRESHOLDS.stall_relaxation, filled(f, 1.0))
        is_settled = xp.maximum(xp.max(excesses, axis=0), gap) <= allowed
        # An error that leaves a variable held on its bound does no harm.
        error = xp.max(xp.where((v.room > 0) | (v.residual <= 0), errors, 0.0), axis=0)
        is_solved = xp.maximum(optimality, error) <= gtol
        is_solved &= is_settled | (not self.options.is_unit_free)
        is_round_off = is_stalled & (gap <= 1) & ~is_solved
        if xp.any(is_round_off):
            largest = v._replace(residual=abs(at.reduced) + errors)
            is_blurred = criteria.gain_is_round_off(largest, f, precision, 0.0, span)
            is_blurred |= criteria.is_small(largest, gtol, seen) & (excesses <= 1)
            is_round_off &= xp.all(is_blurred, axis=0)
        verdict = xp.where(is_round_off, int(Status.ROUNDOFF), filled(f, RUNNING))
        verdict = xp.where(is_solved, int(Status.SOLVED), verdict)
        is_suspect = self._is_suspect(
            members, at, v, yardsticks, span, slacks, violation, is_round_off
        )
        if not self.program.objective.jac:  # steps that follow an offset may span all that f does
            h = differences.steps(members, at.x, precision**differences.CENTRAL, 2.0)
            is_suspect |= xp.any(abs(diagonal(at.hessian)) * h**2 > seen, axis=0) & (seen > 0)
        return xp.where((verdict != RUNNING) & is_suspect, HAND_OVER, verdict)

    def _gap(self, at: Sample, slacks: Any) -> Any:
        """Return the largest product of a multiplier and its slack, beyond rounding."""
        if not self.program.constraints:
            return filled(at.x, 0.0)
        xp, terms = namespace(at.x), times(abs(at.jacobian[1:, ...]), abs(at.x))
        slacks = xp.where(xp.isfinite(slacks), slacks, terms)  # a wrong sign, and nothing holds it
        return xp.max(xp.where(slacks > HALF_DIGITS * terms, abs(at.y) * slacks, 0.0), axis=0)

    def _variables(
        self, members: Members, at: Sample, errors: Any, seen: Any
    ) -> tuple[criteria.Variables, Any]:
        """Return what is certain of each variable in spite of differences, and Σ Tᵢ|xᵢ|."""
        xp, x, reduced = namespace(at.x), at.x, at.reduced
        taken = transposed_times(abs(at.jacobian[1:, ...]), abs(at.y))
        terms, residual = taken + abs(at.jacobian[0, ...]), xp.maximum(abs(reduced) - errors, 0.0)
        curvature = diagonal(at.hessian)
        if xp.any(errors > 0):
            share = self.program.objective.precision**differences.SECOND
            curvature = curvature - 2 * errors * reciprocal(
                abs(differences.steps(members, x, share, 2.0))
            )
        curvature = xp.maximum(curvature, 0.0)
        sizes, rooms = variable_sizes(xp, x, members.start), members.rooms(x, reduced)
        stiffness, work = curvature * abs(x), dot(terms, abs(x))
        v = criteria.Variables(xp, residual, terms, taken, curvature, stiffness, sizes, rooms)
        return criteria.as_judged(v, x, members.start, seen, work, has_bounds=True), work

    def _yardsticks(
        self, members: Members, at: Sample, v: criteria.Variables, work: Any, fall: Any
    ) -> tuple[criteria.Yardsticks, Any]:
        """Return them, and the range of f."""
        xp, value = v.xp, abs(at.values[0, :])
        curved, slopes = dot(v.stiffness, abs(at.x)), dot(abs(at.jacobian[0, ...]), v.size)
        span = xp.maximum(fall, work + curved)
        scale = xp.minimum(value, span)
        linear = criteria.linear_yardstick(xp, scale, fall, span, work, slopes)
        near = xp.minimum(dot(v.curvature, v.size**2), criteria.most_curved_range(xp, fall, curved))
        remainder = xp.sqrt(v.over(value, THRESHOLDS.vanished_value * near))
        largest = xp.max(v.size, axis=0)
        largest = xp.where(largest > 0, largest, 1.0)
        return criteria.Yardsticks(fall, scale, linear, remainder, largest), span

    def _is_suspect(
        self,
        members: Members,
        at: Sample,
        v: criteria.Variables,
        f: criteria.Yardsticks,
        span: Any,
        slacks: Any,
        violation: Any,
        is_round_off: Any,
    ) -> Any:
        """Whether f may be unbounded or on a plateau, or large terms may hide a slope."""
        xp, x, value, reduced = v.xp, at.x, at.values[0, :], at.reduced
        free = xp.where(v.room > THRESHOLDS.short_step * v.size, reduced, 0.0)
        found = -dot(free, x - members.start) > THRESHOLDS.short_step * abs(value)
        found &= value < -THRESHOLDS.vanished_value * f.fall
        slopes = dot(abs(at.jacobian[0, ...]), v.size)
        own = xp.maximum(xp.maximum(abs(value), f.fall), slopes)
        hidden = xp.max(abs(reduced) * xp.minimum(v.size, v.room), axis=0)
        found |= is_round_off & (hidden > THRESHOLDS.hidden_slope * own)
        if self.program.constraints:
            pushes = dot(v.constraint_terms, v.size)
            found |= pushes > THRESHOLDS.huge_multipliers * slopes + THRESHOLDS.small_gain * span
            found |= xp.sum(abs(at.y), axis=0) * violation > THRESHOLDS.hidden_slope * own
        sizes, rooms = members.sizes(x), members.rooms(x, reduced)
        is_tied = xp.any((at.jacobian[1:, ...] != 0) & (slacks == 0)[:, None, :], axis=0)
        is_dead = (
            v.terms + abs(diagonal(at.hessian)) * sizes
        ) * sizes < THRESHOLDS.newton_gain * f.value
        found |= xp.any(is_dead & (rooms > 0) & ~is_tied, axis=0)
        is_beside = (rooms > 0) & (
            rooms <= xp.maximum(self.options.gtol + 0 * x, HALF_DIGITS * v.size)
        )
        if beside := Part(xp.any(is_beside, axis=0)):
            ends = xp.where(is_beside, xp.where(reduced > 0, members.lower, members.upper), x)
            there = self.program.objective.values(*beside.of((members.ids, ends)))[:, 0]
            found = beside.into(found, beside.of(found) | (there == -xp.inf))
        return found

    def fields(self, members: Members, at: Sample, measures: Measures) -> dict[str, Any]:
        """`v` has the multipliers of all constraints, and then those of the bounds."""
        xp, reduced = namespace(at.x), at.reduced
        is_held = members.rooms(at.x, reduced) <= abs(reduced)
        return {
            "x": at.x,
            "fun": at.values[0, :],
            "jac": at.jacobian[0, ...],
            "v": xp.concat([at.y, xp.where(is_held, -reduced, 0.0)]),
            "optimality": measures.optimality,
            "constr_violation": measures.violation,
        }

    def shapes(self, n: int) -> dict[str, tuple[int, ...]]:
        return {"fun": (), "jac": (n,), "v": (self.program.m + n,), "constr_violation": ()}
