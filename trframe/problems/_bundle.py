"""Bundle adjustment: cameras and points from the places at which the points were seen."""

import numpy as np
from scipy import sparse

from ..core import Array, Matrix

_OF_CAMERA = 9  # a rotation vector, a shift, a focal length and two terms of distortion


class Bundle:
    """Cameras along a street, each point seen by a few that are near. Pixels have noise of one."""

    def __init__(self, cameras: int, points: int, seed: int = 0, views: int = 4) -> None:
        rng, self.split = np.random.default_rng(seed), _OF_CAMERA * cameras
        places = rng.uniform([0, -4, 8], [cameras - 1, 4, 16], (points, 3))
        window = min(3 * views, cameras)
        first = np.clip(places[:, :1].astype(int) - window // 2, 0, cameras - window)
        self.cameras = (first + rng.random((points, window)).argsort()[:, :views]).ravel()
        self.points = np.repeat(np.arange(points), views)
        lenses = np.tile([0, 0, 0, 0, 0, 0, 500.0, 0, 0], (cameras, 1))
        lenses += rng.normal(0, [0.03, 0.03, 0.003, 0, 0.3, 0.3, 20, 0.01, 0.001], lenses.shape)
        lenses[:, 3:6] -= _rotated(np.outer(np.arange(cameras), [1.0, 0, 0]), lenses[:, :3])
        self.seen = _pixels(lenses[self.cameras], places[self.points])
        self.seen += rng.standard_normal(self.seen.shape)
        lenses += rng.normal(0, [*[1e-3] * 3, 0.1, 0.1, 0.1, 10, 0.01, 0.001], lenses.shape)
        self.x0 = np.r_[lenses.ravel(), (places + rng.normal(0, 0.3, places.shape)).ravel()]
        columns = np.c_[
            _OF_CAMERA * self.cameras[:, None] + np.arange(_OF_CAMERA),
            self.split + 3 * self.points[:, None] + np.arange(3),
        ]
        self._columns = np.repeat(columns, 2, axis=0).astype(np.int32)
        self.sparsity = self._matrix(np.ones(self._columns.shape))

    def residuals(self, x: Array) -> Array:
        return (_pixels(*self._parts(x)) - self.seen).ravel()

    def jacobian(self, x: Array) -> Matrix:
        """The chain rule through the rotation, the division by depth and the distortion."""
        lenses, p = (part.T.copy() for part in self._parts(x))
        half, (focal, first, second) = lenses[:3], lenses[6:]
        share, once = 2 / (1 + (half * half).sum(axis=0)), _cross(half, p)
        turn = share * (once + _cross(half, once))
        v = p + turn + lenses[3:6]
        flat = v[:2] / v[2]
        squared = (flat * flat).sum(axis=0)
        stretch = 1 + squared * (first + squared * second)
        entries = np.empty((2, _OF_CAMERA + 3, len(squared)))
        for k, row in enumerate(entries):
            by_flat = 2 * focal * (first + 2 * squared * second) * flat[k] * flat
            by_flat[k] += focal * stretch
            row[3:6] = by_v = np.vstack([by_flat, -(by_flat * flat).sum(axis=0)]) / v[2]
            back = _cross(by_v, half)
            row[:3] = _cross(p, by_v + back) + _cross(once, by_v) - (by_v * turn).sum(axis=0) * half
            row[:3] *= share
            row[6:9] = flat[k] * stretch, focal * flat[k] * squared, focal * flat[k] * squared**2
            row[9:] = by_v + share * (back + _cross(back, half))
        return self._matrix(entries.transpose(2, 0, 1).reshape(self._columns.shape))

    def _parts(self, x: Array) -> tuple[Array, Array]:
        lenses, places = x[: self.split].reshape(-1, _OF_CAMERA), x[self.split :].reshape(-1, 3)
        return lenses[self.cameras], places[self.points]

    def _matrix(self, entries: Array) -> Matrix:
        starts = np.arange(0, entries.size + 1, entries.shape[1], dtype=np.int32)
        shape = len(entries), len(self.x0)
        return sparse.csr_array((entries.ravel(), self._columns.ravel(), starts), shape)


def _cross(a: Array, b: Array) -> Array:
    """Of vectors that are columns."""
    return np.array([a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1))])


def _rotated(v: Array, half: Array) -> Array:
    """By Cayley's formula, for the axis times the tangent of half the angle."""
    once = np.cross(half, v)
    return v + 2 * (once + np.cross(half, once)) / (1 + (half * half).sum(axis=1, keepdims=True))


def _pixels(lenses: Array, places: Array) -> Array:
    v = _rotated(places, lenses[:, :3]) + lenses[:, 3:6]
    flat = v[:, :2] / v[:, 2:]
    squared = (flat * flat).sum(axis=1)
    return flat * (lenses[:, 6] * (1 + squared * (lenses[:, 7] + squared * lenses[:, 8])))[:, None]
