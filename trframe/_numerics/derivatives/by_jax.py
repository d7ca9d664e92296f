"""Derivatives from JAX. Large matrices are sparse: asdex finds their pattern and colours it."""

from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from typing import Any

import jax
import numpy as np
from jax import numpy as jnp
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ...core import EPS, TINY, Array, Matrix
from ...core._extras import MissingExtra, optional
from ...core._names import warn_caller
from .automatic import (
    DENSE_ENTRIES,
    BatchDerivatives,
    ByProducts,
    Function,
    is_foreign,
    products_repay,
    shared,
)

_double = (jax if hasattr(jax, "enable_x64") else import_module("jax.experimental")).enable_x64
_UNTRACEABLE = jax.errors.JAXTypeError, jax.errors.JAXIndexError
_UNSUPPORTED = TypeError, ValueError, NotImplementedError  # a mode that an operation lacks
_STEP = EPS ** (1 / 3)  # of central differences, over x
_SMALL = 100  # variables, up to which strategies use dense matrices anyway
_SAMPLED = 8  # columns that show the density
_FULL = 0.25  # the share of nonzeros from which a matrix counts as dense
_LONG_ROW, _FEW = 50, 100  # a row with more entries gets a sweep of its own, if there are few such
_PIECES = 32, 512  # the only numbers of members that a batch's functions are compiled for


def objective(fun: Function) -> tuple[Function, Function]:
    scalar = _scalar(fun)
    forward = lambda *at: (scalar(*at), jax.jacfwd(scalar)(*at))  # noqa: E731
    return _compiled(jax.value_and_grad(scalar), forward), _compiled(*_hessian_products(scalar))


def hessian(fun: Function, x0: Array, *rest: Array) -> Function | None:
    return _hessian(_scalar(fun), x0, *rest)


def jacobian(fun: Function, x0: Array, *rest: Array) -> tuple[Function, Function]:
    values = _compiled(vector := _vector(fun))
    sweeps = [jax.jacfwd(vector), jax.jacrev(vector)]
    sweeps = sweeps[::-1] if len(values(x0, *rest)) < len(x0) else sweeps
    found = _if_sparse(_sparse_jacobian, vector, vector, x0, *rest)
    return values, found or _compiled(*sweeps)


def constraint(fun: Function, x0: Array, *rest: Array) -> tuple[Function, Function, Function]:
    def weighted(x: Any, y: Any, *rest: Any) -> Any:
        return _vector(fun)(x, *rest) @ y

    values, jac = jacobian(fun, x0, *rest)
    m, n = len(values(x0, *rest)), len(x0)
    product = _compiled(*_hessian_products(weighted))

    def operator(x: Array, y: Array, *rest: Array) -> LinearOperator:
        return LinearOperator((n, n), lambda v: product(x, v.ravel(), y, *rest), dtype=float)

    y0 = np.random.default_rng(0).uniform(1, 2, m)
    if products_repay(n, lambda: m, rest):
        found = _if_sparse(_sparse_hessian, weighted, jax.grad(weighted), x0, y0)
        return values, jac, found or ByProducts(operator)
    return values, jac, _hessian(weighted, x0, y0, *rest) or operator


def in_parameters(functions: list[Function]) -> tuple[Function, Function]:
    def values(x: Any, p: Any) -> Any:
        return jnp.concatenate([_vector(fun)(x, p) for fun in functions])

    def joined(gradient: Function) -> Function:
        """(p, x, w) ↦ the vector that is differentiated in p."""
        weighted = gradient(lambda x, w, p: values(x, p) @ w)
        return lambda p, x, w: jnp.concatenate([weighted(x, w, p), values(x, p)])

    usual, forward_only = joined(jax.grad), joined(jax.jacfwd)

    def pulled(x: Any, w: Any, p: Any, weights: Any) -> Any:
        return jax.grad(lambda q: usual(q, x, w) @ weights)(p).ravel()

    return _compiled(
        lambda x, w, p, dp: _tangent(usual)(p, dp.reshape(p.shape), x, w),
        lambda x, w, p, dp: jax.grad(lambda u: pulled(x, w, p, u) @ dp)(jnp.append(x, w)),
        lambda x, w, p, dp: _tangent(forward_only)(p, dp.reshape(p.shape), x, w),
    ), _compiled(
        pulled, lambda x, w, p, u: jax.jacfwd(lambda q: forward_only(q, x, w) @ u)(p).ravel()
    )


def for_batches(fun: Function, n: int, is_vectorized: bool) -> BatchDerivatives:
    one = _vector((lambda *at: fun(*(a[None] for a in at))) if is_vectorized else fun)

    def weighted(x: Any, w: Any, *rows: Any) -> Any:
        return one(x, *rows) @ w

    def mixed(gradient: Function) -> Function:
        def change(p: Any, x: Any, w: Any, dx: Any, dw: Any) -> Any:
            return gradient(weighted)(x, w, p) @ dx + weighted(x, dw, p)

        return lambda *at: gradient(change)(at[-1], *at[:-1])

    def cheaper_sweep(x: Any, *rows: Any) -> Any:
        is_tall = jax.eval_shape(one, x, *rows).size >= n
        return (jax.jacfwd if is_tall else jax.jacrev)(one)(x, *rows)

    def mapped(*ways: Function) -> Function:
        return _in_pieces(_compiled(*map(jax.vmap, ways)))

    return BatchDerivatives(
        _in_pieces(_compiled(fun)) if is_vectorized else mapped(one),
        mapped(cheaper_sweep, jax.jacrev(one), jax.jacfwd(one)),
        mapped(*map(_by_columns, _hessian_products(weighted))),
        mapped(mixed(jax.grad), mixed(jax.jacfwd)),
    )


def _in_pieces(function: Function) -> Function:
    """JAX compiles again for each number of members, so they are padded to one of a few."""

    def call(*arrays: Array) -> Array:
        count, (small, large) = len(arrays[0]), _PIECES
        size = small if count <= 3 * small else large
        places = np.arange(count + -count % size).reshape(-1, size)
        pieces = [function(*[a.take(some, 0, mode="clip") for a in arrays]) for some in places]
        if np.shape(pieces[0])[:1] != (size,):
            return pieces[0]  # which is refused for its shape
        return np.concatenate(pieces)[:count]

    return call


def _vector(fun: Function) -> Function:
    def vector(x: Any, *rest: Any) -> Any:
        c = fun(x, *rest)
        parts = c if isinstance(c, list | tuple) else [c]
        return jnp.concatenate([x[:0], *(jnp.ravel(jnp.asarray(part)) for part in parts)])

    return vector


def _scalar(fun: Function) -> Function:
    return lambda *arrays: jnp.reshape(fun(*arrays), ())


def _tangent(function: Function) -> Function:
    return lambda x, v, *rest: jax.jvp(lambda z: function(z, *rest), (x,), (v,))[1]


def _hessian_products(scalar: Function) -> list[Function]:
    """Ways to compute (x, v) ↦ Hv, the fastest first.

    A `custom_vjp`, as in `odeint`, has no forward mode, and a `while_loop` no reverse mode. A
    callback may have a first derivative alone.
    """
    gradient = jax.grad(scalar)

    def by_differences(x: Any, v: Any, *rest: Any) -> Any:
        t = _STEP * jnp.maximum(jnp.abs(x).max(), _STEP) / jnp.maximum(jnp.abs(v).max(), TINY)
        return (gradient(x + t * v, *rest) - gradient(x - t * v, *rest)) / (2 * t)

    return [
        _tangent(gradient),
        jax.grad(lambda x, v, *rest: gradient(x, *rest) @ v),
        _tangent(jax.jacfwd(scalar)),
        by_differences,
    ]


def _compiled(*ways: Function) -> Function:
    """The first of these ways that JAX can take. If it can take none, the first one's error."""
    versions = [[jax.jit(way), partial(_uncompiled, way)] for way in ways]

    def answer_of(arrays: list[Any]) -> Any:
        failures = []
        for version in tuple(versions):
            try:
                answer = _first_of(version, arrays)
            except _UNSUPPORTED as failure:
                failures.append(failure)
            else:
                versions[:] = [version]
                return answer
        raise failures[0]

    def call(*vectors: Any) -> Any:
        with _double(True):
            # A compiled function takes NumPy's arrays many times as fast as `jnp.asarray` does.
            answer = answer_of([jnp.from_dlpack(v) if is_foreign(v) else v for v in vectors])
            if not is_foreign(like := vectors[0]):
                return jax.tree.map(np.asarray, answer)
            return jax.tree.map(lambda part: shared(part, like) if part.ndim else part, answer)

    return call


def _uncompiled(function: Function, *arrays: Any) -> Any:
    return function(*map(jnp.asarray, arrays))


def _first_of(version: list[Function], arrays: list[Any]) -> Any:
    """`version` is a function compiled, and then as it is."""
    try:
        return version[0](*arrays)
    except _UNTRACEABLE:
        version[0] = version[1]  # it branches on values, so it cannot be compiled
        return version[0](*arrays)


def _hessian(scalar: Function, x0: Array, *rest: Array) -> Function | None:
    """Where a dense matrix would do, the pattern waits for the first call, which may never come."""
    as_sparse = partial(_if_sparse, _sparse_hessian, scalar, jax.grad(scalar), x0, *rest)
    if len(x0) ** 2 > DENSE_ENTRIES:
        return as_sparse()
    built = cache(lambda: as_sparse() or _compiled(*map(_by_columns, _hessian_products(scalar))))
    return lambda *at: built()(*at)


def _by_columns(product: Function) -> Function:
    return lambda x, *rest: jax.vmap(lambda v: product(x, v, *rest))(jnp.eye(len(x)))


def _if_sparse(
    build: Callable[..., Function], function: Function, rows: Function, x0: Array, *rest: Array
) -> Function | None:
    """The Jacobian of `rows` as a sparse matrix, which `build` makes from `function`; or None."""
    n, rng = len(x0), np.random.default_rng(0)
    if n <= _SMALL:
        return None
    x = x0 + 1e-3 * np.where(x0, np.abs(x0), 1.0) * rng.random(n)  # terms may vanish at the start
    product = _compiled(_tangent(rows))
    try:
        columns = [product(x, np.eye(1, n, j)[0], *rest) for j in rng.choice(n, _SAMPLED)]
    except _UNSUPPORTED:  # asdex needs both modes
        return None
    counts = [np.count_nonzero(np.abs(column) > 0) for column in columns]
    # Finding the pattern of a full matrix would take longer than any solve.
    if np.median(counts) >= _FULL * len(columns[0]):
        return None
    try:
        asdex = optional("asdex", "a sparse derivative", extra="jax")
        with _double(True):
            matrix = build(asdex, function, *map(jnp.asarray, (x, *rest)))
    except (MissingExtra, NotImplementedError, *_UNTRACEABLE) as error:
        cause = str(error).partition("\n")[0]
    else:
        v, A = rng.standard_normal(n), matrix(x, *rest)
        errors, sizes = np.abs(A @ v - product(x, v, *rest)), abs(A) @ np.abs(v)
        if not (errors > 1e-6 * sizes + 1e-12 * np.nan_to_num(sizes).max(initial=0.0)).any():
            return matrix
        cause = "the pattern that was found lacks entries"
    warn_caller(f"A derivative from JAX is dense, and may be slow: {cause}")
    return None


def _sparse_hessian(asdex: Any, scalar: Function, *inputs: Any) -> Function:
    colouring = asdex.hessian_coloring(scalar, *inputs)
    compressed = asdex.compressed_hessian_from_coloring(scalar, colouring)
    places = colouring.sparsity
    entries = _compiled(lambda *at: asdex.decompress_data(compressed(*at), colouring))
    return _assembler(entries, places.rows, places.cols, places.shape)


def _sparse_jacobian(asdex: Any, vector: Function, x: Any, *rest: Any) -> Function:
    """A long row would give each of its columns a colour of its own, so it is swept backwards."""
    places = asdex.jacobian_sparsity(vector, x, *rest)
    is_long = np.bincount(places.rows, minlength=places.shape[0]) > _LONG_ROW
    is_long &= is_long.sum() <= _FEW
    long, short, in_long = np.flatnonzero(is_long), np.flatnonzero(~is_long), is_long[places.rows]
    rank = np.where(is_long, np.cumsum(is_long), np.cumsum(~is_long))[places.rows] - 1
    others = asdex.SparsityPattern.from_coo(
        rank[~in_long], places.cols[~in_long], (len(short), len(x)), input_avals=places.input_avals
    )
    colouring = asdex.jacobian_coloring_from_sparsity(others)
    compressed = asdex.compressed_jacobian_from_coloring(lambda *at: vector(*at)[short], colouring)

    def entries(*at: Any) -> Any:
        parts = [asdex.decompress_data(compressed(*at), colouring)] if others.nnz else []
        if len(long):
            rows = jax.jacrev(lambda *at: vector(*at)[long])(*at)
            parts.append(rows[rank[in_long], places.cols[in_long]])
        return jnp.concatenate([at[0][:0], *parts])

    order = np.argsort(in_long, kind="stable")
    return _assembler(_compiled(entries), places.rows[order], places.cols[order], places.shape)


def _assembler(entries: Function, rows: Array, columns: Array, shape: tuple[int, int]) -> Function:
    order = np.lexsort((columns, rows))
    starts = np.r_[0, np.cumsum(np.bincount(rows, minlength=shape[0]))].astype(columns.dtype)

    def matrix(*at: Array) -> Matrix:
        data = entries(*at)[order] if len(order) else np.empty(0)
        return sparse.csr_array((data, columns[order], starts.copy()), shape)

    return matrix


def reliable_order(*_: Any) -> int:
    """JAX raises an error where a function leaves its trace, so nothing needs confirming."""
    return 2


def in_parameters_is_reliable(*_: Any) -> bool:
    return True
