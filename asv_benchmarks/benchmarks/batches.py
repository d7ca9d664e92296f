"""Many small fits and minima in one call."""

import numpy as np

from .problems import SMALL, released


def _decay(t, height, rate, level):
    return height * np.exp(-rate * t) + level


class Batches:
    params, param_names = ["fits", "minima"], ["kind"]

    def setup(self, kind):
        batch, rng = released("batch"), np.random.default_rng(0)
        t, truth = np.linspace(0, 4, 30), rng.uniform(0.5, 2, (3, 50 if SMALL else 10_000, 1))
        y = rng.normal(_decay(t, *truth), 0.02)

        def misfit(p, y):
            return ((_decay(t, *p.T[..., None]) - y) ** 2).sum(axis=-1)

        self.solve = {
            "fits": lambda: batch.curve_fit(_decay, t, y, [1, 1, 1], bounds=(0, 5)),
            "minima": lambda: batch.minimize(misfit, [1, 1, 1], data=(y,), bounds=[(0, 5)] * 3),
        }[kind]

    def time_solve(self, _):
        assert self.solve().success.all()

    def peakmem_solve(self, _):
        self.solve()

    def track_handed_over(self, _):
        return int(self.solve().handed_over.sum())
