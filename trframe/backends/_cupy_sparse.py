"""Products with a sparse matrix on a GPU."""

from typing import Any

import numpy as np

from ..core._names import warn_caller
from ..core._types import SEED, LinearMap, Vector
from ._cuda_source import OPTIONS, THREADS
from ._fused import FALLS_BACK, SAME, traffic

_SHORT = 32  # entries; a longer row would keep its thread busy while the others wait
SOURCE = """\
extern "C" __global__ void rows_times(
    long long m, long long* starts, int* columns, double* entries, double* v, double* product
) {
    const long long stride = (long long)blockDim.x * gridDim.x;
    for (long long i = (long long)blockIdx.x * blockDim.x + threadIdx.x; i < m; i += stride) {
        double sum = 0;
        for (long long k = starts[i]; k < starts[i + 1]; k++) sum += entries[k] * v[columns[k]];
        product[i] = sum;
    }
}
"""


def sparse_product(cupy: Any, A: Any) -> LinearMap:
    """Return v ↦ Av, for a CSR matrix on the host.

    With short rows it is one kernel, whose results repeat exactly. Otherwise it is cuSPARSE's
    default product, which does not promise that.
    """
    (m, n), A = A.shape, A.copy()
    A.sum_duplicates()  # cuSPARSE insists on it
    if m and n <= np.iinfo(np.int32).max and np.diff(A.indptr).max() <= _SHORT:
        parts = A.indptr.astype(np.int64), A.indices.astype(np.int32), A.data
        matrix = np.int64(m), *map(cupy.asarray, parts)
        size = sum(part.nbytes for part in parts) + 8 * (m + n)
        kernel = cupy.RawKernel(SOURCE, "rows_times", options=OPTIONS)

        def times(v: Vector) -> Vector:
            v, product = cupy.ascontiguousarray(v, np.float64), cupy.empty(m)
            kernel((-(-m // THREADS),), (THREADS,), (*matrix, v, product))
            traffic.bytes += size
            return product

        if not (fault := _fault(cupy, A, times)):
            return times
        warn_caller(FALLS_BACK.format(fault))
    from cupyx.scipy.sparse import csr_matrix

    rows = csr_matrix(tuple(map(cupy.asarray, (A.data, A.indices, A.indptr))), shape=A.shape)
    return lambda v: rows @ v


def _fault(cupy: Any, A: Any, times: LinearMap) -> str:
    v = np.random.default_rng(SEED).standard_normal(A.shape[1])
    try:
        error = cupy.abs(times(cupy.asarray(v)) - cupy.asarray(A @ v))
    except (cupy.cuda.compiler.CompileException, RuntimeError) as raised:
        return f"could not be run ({raised})"
    is_off = ~(error <= cupy.asarray(SAME * (abs(A) @ np.abs(v))))
    return "differs from SciPy's sparse product" if cupy.sum(is_off) else ""
