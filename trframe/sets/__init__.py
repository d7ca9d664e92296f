"""Convex sets with cheap projections. Pass one as `constraints`."""

from ._ball import Ball
from ._base import ConvexSet
from ._box import Box
from ._custom import Custom
from ._knapsack import BoxHyperplane, Simplex
from ._l1_ball import L1Ball
from ._polyhedron import Polyhedron

__all__ = ["Ball", "Box", "BoxHyperplane", "ConvexSet", "Custom", "L1Ball", "Polyhedron", "Simplex"]
