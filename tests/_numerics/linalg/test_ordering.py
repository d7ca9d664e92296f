from functools import reduce

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from trframe._numerics.linalg.dissection import dissection_order
from trframe._numerics.linalg.ldl import OrderedLDL
from trframe._numerics.linalg.ordering import best_order, minimum_degree, partners_of_rows
from trframe._numerics.linalg.patterns import upper_triangle
from trframe._numerics.linalg.qdldl_calls import routine

needs_routines = pytest.mark.skipif(not routine("QDLDL_etree"), reason="qdldl hides its routines")


def laplacian(side, dimensions):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.csr_array(reduce(sparse.kronsum, [line] * dimensions))


def entries(A, order):
    """Of the factor, by SuperLU."""
    options = {"permc_spec": "NATURAL", "diag_pivot_thresh": 0.0}
    return splu(A[order][:, order].tocsc(), **options).L.nnz - len(order)


@needs_routines
def test_a_mesh_in_space_is_dissected_and_one_in_the_plane_is_not():
    upper = upper_triangle(cube := laplacian(24, 3))
    found, usual = best_order(upper), minimum_degree(upper)
    assert found.multiplications < 0.6 * usual.multiplications
    assert found.entries == entries(cube, found.order)
    upper = upper_triangle(laplacian(100, 2))
    assert np.array_equal(best_order(upper).order, minimum_degree(upper).order)


def test_dissection_takes_cliques_lone_vertices_and_dense_rows():
    A = sparse.block_diag([laplacian(20, 2), np.ones((30, 30)), sparse.eye_array(5)], "lil")
    A[-1], A[:, -1] = 1.0, 1.0
    order = dissection_order(A.tocsr())
    assert sorted(order) == list(range(435)) and order[-1] == 434
    assert sorted(dissection_order(sparse.csr_array(np.ones((1, 1))))) == [0]


def test_each_equality_follows_a_large_entry_of_its_own():
    J = sparse.csr_array(
        [[5.0, 1, 0, 0], [9, 8, 0, 0], [0, 0, 1, 0], [0, 0, 1e-3, 1], [0, 0, 0, 0]]
    )
    is_equality, may_lead = np.array([1, 1, 0, 1, 1], bool), np.array([1, 1, 1, 0], bool)
    assert partners_of_rows(J, is_equality, may_lead).tolist() == [0, 1, 2, 3, 0, 1, 6, 7, 8]


@needs_routines
def test_pairs_make_a_factorization_without_pivoting_accurate():
    J = laplacian(12, 3)
    one, n = sparse.eye_array(J.shape[0]), J.shape[0]
    K = sparse.block_array([[one, J.T], [J, -1e-10 * one]], format="csr")
    upper, b, errors = upper_triangle(K), np.random.default_rng(0).random(2 * n), []
    for partners in None, partners_of_rows(J, *np.ones((2, n), bool)):
        (factors := OrderedLDL(upper, best_order(upper, partners).order)).factorize(upper.data)
        errors.append(np.abs(K @ factors.solve(b) - b).max())
    assert errors[1] < 1e-10 and errors[1] < 1e-3 * errors[0]
