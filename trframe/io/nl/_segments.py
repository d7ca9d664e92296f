"""The segments of a .nl file, checked against its header and against each other."""

import numpy as np

from ..._modelling.graph.function import GraphFunction
from ..._numerics.linalg.patterns import ranges
from ...core import Array
from ._expressions import build_graph
from ._records import CUT, LIMITS, SEGMENTS, Records
from ._tokens import VARIABLE, read_tokens


class Segments:
    """The model. `objective` is the chosen one, negated for a maximum."""

    def __init__(self, numbers: list[list[int]], records: Records, goal: int) -> None:
        """`numbers` are those of the header, by line. The objective −1 is a constant zero."""
        self.records, (n, m, objectives) = records, numbers[0][:3]
        self._find_segments()
        shared, self.x0 = sum(numbers[8]), np.zeros(n)
        self.bounds, self.limits = self._limits("b", n), self._limits("r", m)
        (rows,), (goals, senses), (defined, counts, _) = (self._heads(key) for key in "COV")
        for key, indices, count in (("C", rows, m), ("O", goals, objectives)):
            self._check_indices(key, indices, count)
            for i in np.flatnonzero(np.bincount(indices, minlength=count) == 0)[:1]:
                raise ValueError(f"it is cut off or damaged: it lacks the segment {key}{i or ''}")
        self._check_indices("V", defined - n, shared)
        records.require((senses == 0) | (senses == 1), self._at["O"], "the sense is not 0 or 1")
        self.maximize = bool(senses[goals == goal].any())
        _, variables, values = self._pairs("x", self._heads("x")[0], n)
        self.x0[variables] = values
        _, rows_given, values = self._pairs("d", self._heads("d")[0], m)
        self.duals = np.bincount(rows_given, values, m)
        self.records.fields(self._body("k", self._heads("k")[0]), "i")  # the columns' counts
        self.suffixes = self._suffixes((n, m, objectives, 1))
        """By name and by what they are of: variables (0), constraints (1) or objectives (2)."""

        # The expressions are numbered in the file's order, with an empty objective last.
        heads = np.sort(np.concatenate([self._at[key] for key in "COV"]))
        places = {key: np.searchsorted(heads, self._at[key]) for key in "COV"}
        of_rows = places["C"][np.argsort(rows)]
        of_goals = np.append(places["O"][np.argsort(goals)], len(heads))
        of_shared = np.full(shared, len(heads))
        of_shared[defined - n] = places["V"]
        users, variables, values = self._pairs("V", counts, n + shared, is_whole=False)
        terms = [(places["V"][users], variables, values)]
        self._check_order(variables, terms[0][0], self._at["V"][users], n, of_shared)
        for key, owners, announced in zip("JG", (of_rows, of_goals[:-1]), numbers[6]):
            terms.append(self._linear_terms(key, owners, n, announced))
        starts = heads + 1
        starts[places["V"]] += counts
        tokens = read_tokens(records, starts, self._ends(heads))
        used = np.flatnonzero(tokens.codes == VARIABLE)
        variables = tokens.values[used].astype(int)
        self._check_order(variables, tokens.trees[used], tokens.records[used], n, of_shared)
        linear = tuple(map(np.concatenate, zip(*terms)))
        graph = build_graph(tokens, n, linear, of_shared, len(heads) + 1)  # type: ignore[arg-type]
        if self.maximize:
            row = 2 * len(graph.operators) + of_goals[goal]
            graph.forms.data[slice(*graph.forms.indptr[row : row + 2])] *= -1
        self.objective = GraphFunction(graph, of_goals[[goal]])
        self.constraints = GraphFunction(graph, of_rows)

    def _find_segments(self) -> None:
        records = self.records
        self._all = np.flatnonzero(np.isin(records.keys, list(map(ord, SEGMENTS))))
        if len(records.keys) and 0 not in self._all[:1]:
            raise records.fault(0, "no segment starts with this record")
        kinds = records.keys[self._all]
        self._at = {key: self._all[kinds == ord(key)] for key in SEGMENTS}
        for record, name in records.names.items():
            if records.keys[record] == ord("F"):
                raise records.fault(record, f"the external function {name!r} is not supported")
            if name in ("sosno", "sos"):
                raise records.fault(record, "special ordered sets are not supported")
        for record in (*self._at["L"], *self._at["F"]):
            raise records.fault(record, "logical constraints and functions are not supported")

    def _heads(self, key: str) -> list[Array]:
        return self.records.fields(self._at[key], SEGMENTS[key])

    def _ends(self, heads: Array) -> Array:
        return np.append(self._all, len(self.records.keys))[np.searchsorted(self._all, heads) + 1]

    def _body(self, key: str, counts: Array, is_whole: bool = True) -> Array:
        """The records without a key that follow each head, as many as it announces."""
        heads, records = self._at[key], self.records
        records.require(counts >= 0, heads, "a count is negative")
        found = self._ends(heads) - heads - 1
        records.require(found >= counts, heads, f"the segment {key} lacks records, or {CUT}")
        if is_whole:
            records.require(
                found == counts, heads + counts + 1, "no segment starts with this record"
            )
        body = ranges(heads + 1, counts)
        records.require(records.keys[body] == 0, body, "expected a number, not a letter")
        return body

    def _pairs(
        self, key: str, counts: Array, size: int, is_whole: bool = True
    ) -> tuple[Array, Array, Array]:
        """For each pair of these segments: which segment has it, its index and its value."""
        records, body = self.records, self._body(key, counts, is_whole)
        indices, values = records.fields(body, "id")
        is_valid = (indices >= 0) & (indices < size)
        records.require(is_valid, body, lambda i: f"the index {indices[i]} is out of range")
        records.require(
            np.isfinite(values), body, lambda i: f"the number {values[i]} is not finite"
        )
        return np.arange(len(counts)).repeat(counts), indices, values

    def _check_indices(self, key: str, indices: Array, count: int) -> None:
        heads, require = self._at[key], self.records.require
        require((indices >= 0) & (indices < count), heads, f"the header announces no such {key}")
        order = np.argsort(indices, kind="stable")
        require(np.diff(indices[order]) > 0, heads[order[1:]], f"this segment {key} comes twice")

    def _check_order(
        self, variables: Array, users: Array, at: Array, n: int, shared: Array
    ) -> None:
        """A defined variable has to come before the expressions that use it."""
        definitions = np.concatenate([np.full(n, -1), shared, [np.inf]])
        is_known = definitions[variables.clip(-1, n + len(shared))] < users
        self.records.require(is_known, at, lambda i: f"there is no variable {variables[i]}")

    def _linear_terms(
        self, key: str, owners: Array, n: int, announced: int
    ) -> tuple[Array, Array, Array]:
        indices, counts = self._heads(key)
        self._check_indices(key, indices, len(owners))
        segments, variables, values = self._pairs(key, counts, n)
        if len(values) != announced:
            raise ValueError(
                f"it is cut off or damaged: its {key} segments have {len(values)} entries, "
                f"and its header announces {announced}"
            )
        return owners[indices[segments]], variables, values

    def _limits(self, key: str, count: int) -> tuple[Array, Array]:
        heads, records = self._at[key], self.records
        if count and not len(heads):
            raise ValueError(f"it is cut off or damaged: it lacks the segment {key}")
        self._heads(key)
        self._check_indices(key, 0 * heads, 1)
        body = self._body(key, np.full(len(heads), count))
        kinds = records.numbers[records.starts[body]]
        records.require(kinds != 5, body, "complementarity constraints are not supported")
        records.require(np.isin(kinds, range(5)), body, "no limit is of this kind")
        lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
        for kind in np.unique(kinds).astype(int):
            values = records.fields(body[own := kinds == kind], "i" + LIMITS[kind])
            if kind in (0, 2, 4):
                lower[own] = values[1]
            if kind in (0, 1, 4):
                upper[own] = values[-1]
        records.require((lower == lower) & (upper == upper), body, "a limit is NaN")
        return lower, upper

    def _suffixes(self, sizes: tuple[int, ...]) -> dict[tuple[str, int], Array]:
        (kinds, counts), heads, records = self._heads("S"), self._at["S"], self.records
        indices, values = records.fields(body := self._body("S", counts), "id")
        limits = np.array(sizes)[kinds % 4].repeat(counts)
        records.require((indices >= 0) & (indices < limits), body, "the index is out of range")
        found, ends = {}, np.cumsum(counts)
        for head, kind, start, stop in zip(heads.tolist(), kinds % 4, ends - counts, ends):
            found[records.names.get(head, ""), int(kind)] = own = np.zeros(sizes[kind])
            own[indices[start:stop]] = values[start:stop]
        return found
