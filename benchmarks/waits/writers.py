"""One way to write a model, whether it is to be CasADi's or Pyomo's. All entries are vectors."""

import casadi
import numpy as np
from scipy import sparse


class Casadi:
    """`nlp` and `arguments` are what `nlpsol` and its solver take."""

    sin, cos, exp, sqrt = (
        staticmethod(f) for f in (casadi.sin, casadi.cos, casadi.exp, casadi.sqrt)
    )

    def __init__(self, write):
        self._x, self._g, self._sides = [], [], {k: [] for k in ("x0", "lbx", "ubx", "lbg", "ubg")}
        f = write(self)
        self.nlp = {"x": casadi.vcat(self._x), "f": f, "g": casadi.vcat(self._g)}
        self.arguments = {key: np.concatenate(parts) for key, parts in self._sides.items()}

    def variables(self, start, lower=-np.inf, upper=np.inf):
        self._note(len(start), x0=start, lbx=lower, ubx=upper)
        self._x.append(casadi.SX.sym(f"v{len(self._x)}", len(start)))
        return self._x[-1]

    def require(self, rows, lower=0.0, upper=0.0):
        self._note(rows.numel(), lbg=lower, ubg=upper)
        self._g.append(rows)

    def _note(self, size, **sides):
        for key, values in sides.items():
            self._sides[key].append(values + np.zeros(size))

    def numbers(self, values):
        return casadi.DM(values)

    def total(self, v):
        return casadi.sum1(v)

    def times(self, A, v):
        return casadi.DM(sparse.csc_matrix(A).sorted_indices()) @ v


class Pyomo:
    """`model` has its variables in `x` and its constraints in `rows`, in the order of CasADi's."""

    def __init__(self, write):
        import pyomo.environ as pyo

        self.sin, self.cos, self.exp, self.sqrt = (
            np.frompyfunc(f, 1, 1) for f in (pyo.sin, pyo.cos, pyo.exp, pyo.sqrt)
        )
        self.model = m = pyo.ConcreteModel()
        m.x, m.rows, m.dual = pyo.VarList(), pyo.ConstraintList(), pyo.Suffix(direction="IMPORT")
        m.cost = pyo.Objective(expr=np.ravel([write(self)])[0])

    def variables(self, start, lower=-np.inf, upper=np.inf):
        new = np.empty(len(start), object)
        for i, (value, low, high) in enumerate(_by_entries(start, lower, upper)):
            new[i] = self.model.x.add()
            new[i].bounds = low, high
            new[i].set_value(value, skip_validation=True)
        return new

    def require(self, rows, lower=0.0, upper=0.0):
        for row, low, high in _by_entries(rows, lower, upper):
            self.model.rows.add(row == low if low == high else (low, row, high))

    def numbers(self, values):
        return np.asarray(values).astype(object)

    def total(self, v):
        return sum(v)

    def times(self, A, v):
        A, rows = sparse.csr_array(A), np.empty(A.shape[0], object)
        terms = A.data.astype(object) * v[A.indices]
        rows[:] = [sum(terms[start:stop]) for start, stop in zip(A.indptr, A.indptr[1:])]
        return rows


def _by_entries(*arrays):
    return zip(*(array.tolist() for array in np.broadcast_arrays(*arrays)))
