"""Minimisation on the active face, with a projected search."""

from dataclasses import dataclass
from math import inf
from typing import Any, ClassVar

from ..._numerics.algorithms.secular import global_minimiser
from ..._numerics.algorithms.steihaug import iteration_limit, truncated_cg
from ..._numerics.linalg.compact import Spectrum
from ...core import Run, Scalars, Step, Stepper, SubproblemSolver, Vector, quiet, scalars_for
from ._krylov import LOOSEST
from ._projected import SUFFICIENT, Iterate, ProjectedStepper

_BACKTRACKS, _SHORTER = 20, 3  # down to 3e-10 of the direction
_WHOLE = 0.999  # a projection that leaves this much of the direction has met no new face
_UNSPOILT = 4  # the projected step must keep a quarter of the decrease on the face
_FITS = 1 + 1e-9  # the round-off in a norm from inner products


@dataclass(frozen=True)
class LinMore(SubproblemSolver):
    """Lin and Moré's step: a Cauchy point, then conjugate gradients on the active face.

    An inner iteration costs one product. With a compact model on a box, the face is solved
    directly, in a fixed few passes over the stored pairs. See Lin and Moré (1999).

    Options:
        max_faces: How many faces one step may visit.
        tolerance: The largest relative residual at which conjugate gradients stop.
        max_iterations: If not zero, the limit on conjugate gradient iterations in one step.
    """

    name: ClassVar[str] = "lin-more"
    requires: ClassVar[frozenset[str]] = frozenset({"face"})
    max_faces: int = 10
    tolerance: float = LOOSEST
    max_iterations: int = quiet(0)

    def start(self, run: Run) -> Stepper:
        return _LinMore(run, self)


class _LinMore(ProjectedStepper):
    def __init__(self, run: Run, options: LinMore) -> None:
        super().__init__(run)
        self.options, self.direct = options, {"compact", "box"} <= run.capabilities

    def step(self, radius: float) -> Step:
        has_pairs = self.direct and getattr(self.curvature, "rows", None)
        if has_pairs and (step := self._direct_step(radius)):
            return step
        at = self.cauchy(radius, extrapolate=not self.direct)
        forcing, left = self.forcing(self.options.tolerance), self.options.max_iterations or inf
        for _ in range(self.options.max_faces):
            pencil = self.pencil(self.region.face(at.x))
            limit = int(min(left, iteration_limit(pencil.dimension)))
            found = truncated_cg(pencil, at.gradient, radius, forcing, limit, offset=at.s)
            before, (at, whole) = at, self._search(at, found.x)
            left -= found.iterations
            # Once the radius binds, another face gains little for its products.
            if whole or at is before or not left or found.norm >= radius:
                break
            if self.criticality(at) <= forcing * self.point.optimality:
                break
        return self.finish(at)

    def _search(self, at: Iterate, d: Vector) -> tuple[Iterate, bool]:
        """Backtrack along P(x + t·d). Also tells whether that took nearly all of d."""
        backend, t, dd = self.backend, 1.0, self.backend.dot(d, d)
        for _ in range(_BACKTRACKS if dd > 0 else 0):
            x = self.region.project(end := backend.combine((1.0, at.x), (t, d)))
            if self._stiff is not None:  # keep the penalty's rows as the direction has them
                x = self.project(end, self.length, end)
            move = backend.subtract(x, at.x)
            slope, along = backend.dots((at.gradient, move), (move, d))
            if slope < 0 or t == 1:
                product = self.curvature.product(move)
                change = slope + backend.dot(move, product) / 2
                if change <= SUFFICIENT * min(slope, 0.0):
                    s = backend.subtract(x, self.point.x)
                    gradient = backend.combine((1.0, at.gradient), (1.0, product))
                    return Iterate(x, s, at.value + change, gradient), along > _WHOLE * dd
            t /= _SHORTER
        return at, False

    def _direct_step(self, radius: float) -> Step | None:
        """Bounds that the Cauchy step reaches are kept, and the rest take the model's step.

        Pairs are zero on the bounds that stayed active, so once those settle this is exact.
        None if projecting the step spoils it.
        """
        backend: Any = self.backend
        model: Any = self.curvature
        region: Any = self.region
        x, g, W, rows = self.point.x, self.point.reduced, model.block, model.rows
        box, fused = (region.lower, region.upper), scalars_for(backend, x).fused
        cauchy, free, g_free, (gg,) = fused(_on_the_face)(x, g, -1 / model.scale, box)
        Wg, region.projections = backend.block_dots(W, rows, g_free), region.projections + 2
        spectrum = Spectrum.of(model.scale, model.middle(), model.gram, Wg, gg)
        if "positive-definite" in self.run.capabilities:
            spectrum = spectrum.definite()
        v = global_minimiser(spectrum.values, spectrum.g, radius).x
        w, t = spectrum.expand(v)
        # The free variables are already at x − g/scale.
        move = backend.block_combine(W, w, (t + 1 / model.scale, g))
        step = self.step_to(fused(_moved)(cauchy, free, move, box))
        hoped = -float(v @ (spectrum.g + spectrum.values * v / 2))
        good = step.predicted_decrease > hoped / _UNSPOILT and step.norm <= radius * _FITS
        return step if good else None


def _on_the_face(s: Scalars, x: Vector, g: Vector, t: float, box: Any) -> Any:
    """The end of a projected gradient step, its free variables, g on those, and gᵀg on those."""
    cauchy = s.clip(s.combine((1.0, x), (t, g)), *box)
    g_free = (free := s.free(cauchy, *box)) * g
    return cauchy, free, g_free, [s.dot(g_free, g_free)]


def _moved(s: Scalars, cauchy: Vector, free: Vector, move: Vector, box: Any) -> Vector:
    move *= free
    move += cauchy
    return s.clip(move, *box)
