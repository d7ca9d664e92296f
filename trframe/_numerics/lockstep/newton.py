"""Minima within bounds, by Newton's method.

Without a Hessian it takes differences. In a batch those cost about what BFGS spends on its further
iterations, and they show each variable's unit, and whether a point is a saddle.
"""

from typing import Any, NamedTuple

from ...core import NOISE, Status
from ...core._thresholds import THRESHOLDS
from .arrays import Part, filled, namespace
from .certificate import Certificate, Measures
from .linalg import diagonal, dot, reciprocal, restricted
from .loop import HAND_OVER, RUNNING
from .members import Members
from .program import Sample
from .trust_region import Model, State, TrustRegion

_ROUNDING = 4  # the round-off in f ÷ the precision times its size
_NO_PUSH = 1e-7  # a Newton step ÷ its variable, below which a bound does not hold that variable
_NEAR = 1e-4  # the distance to a bound that holds a variable ÷ its size
_FLAT = 1e-6  # a negative eigenvalue that counts as zero, for a unit diagonal


class _Own(NamedTuple):
    first_value: Any
    measures: Measures


class Newton(TrustRegion):
    least_reach, approach = 10.0, 0.99  # its model is exact, so it may take a whole step

    def __init__(self, certificate: Certificate) -> None:
        self.certificate, self.program = certificate, certificate.program

    def entries(self, n: int) -> int:
        return 3 * n * n

    def shapes(self, n: int) -> dict[str, tuple[int, ...]]:
        return self.certificate.shapes(n)

    def evaluate(self, members: Members, x: Any, model: Model | None) -> tuple[Any, Any]:
        values = self.program.objective.values(members.ids, x)
        return values[:, 0], values

    def model_at(
        self, members: Members, x: Any, values: Any, before: Model | None, is_stalled: Any
    ) -> Model:
        xp, none, value = namespace(x), x[:0, :], values[:, 0]
        jacobian = self.program.jacobian(members, x, values.T)
        at = self.program.sample(members, x, values.T, jacobian, none)
        g, H, first = jacobian[0, ...], at.hessian, before.own.first_value if before else value
        measures = self.certificate.measure(members, at, (none, none), first, is_stalled)
        verdict = measures.verdict
        noise = _ROUNDING * self.program.objective.precision * (abs(value) + dot(abs(g), abs(x)))
        if passed := Part((verdict != RUNNING) & (verdict != HAND_OVER)):
            verdict = passed.into(
                verdict, _second_order(*passed.of((members, x, g, H, noise, verdict)))
            )
        # Where f is nearly linear, the slope tells how much a variable matters.
        scales = xp.sqrt(xp.maximum(abs(diagonal(H)), abs(g) / members.sizes(x)))
        return Model(x, value, g, H, scales, noise, verdict, _Own(first, measures))

    def fields(self, state: State) -> dict[str, Any]:
        x, value, g, H, *_, own = state.model
        at = Sample(x, value[None, :], g[None, ...], x[:0, :], H, g)
        return self.certificate.fields(state.members, at, own.measures)


def _second_order(members: Members, x: Any, g: Any, H: Any, noise: Any, verdict: Any) -> Any:
    """Keep the verdict if H is semidefinite, with a positive diagonal, in the free variables.

    Round-off excuses each variable alone. In a narrow valley it has to excuse the whole step too.
    """
    xp, curvatures, rooms, sizes = namespace(x), diagonal(H), members.rooms(x, g), members.sizes(x)
    is_pushed = abs(g) > xp.maximum(rooms, _NO_PUSH * sizes) * abs(curvatures)
    is_held = (is_pushed & (rooms <= _NEAR * sizes)) | (members.lower == members.upper)
    units = xp.where(is_held, 0.0, xp.sqrt(reciprocal(curvatures)))
    is_round_off = verdict == int(Status.ROUNDOFF)
    factors = restricted(H, units, xp.where(is_round_off, NOISE, filled(x, _FLAT)))
    holds = xp.all(is_held | (units > 0), axis=0) & factors.is_definite
    if xp.any(is_round_off):
        gain = dot(g * units, factors.solve(g * units))
        holds &= ~is_round_off | (gain <= THRESHOLDS.value_round_off * noise)
    return xp.where(holds, verdict, HAND_OVER)
