"""The shape of semidefinite program used here, and its constraints as linear maps.

The unknowns come as a list: the two matrices, the rows' slacks with tau last, and any groups'
slacks. `measure` takes such a list to one value a constraint, and `combine` is its adjoint.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from dmrelay._design.design import Array
from dmrelay._design.sdp.cones import adjoint
from dmrelay._units import FloatArray

_GRAM_ROWS = 1024  # of the Gram matrix at a time, which bounds the memory
_DENSE_ROWS = 200  # more rows are mostly zeros, since each is for one angle
_SIGNS = np.array([-1.0, 1.0])[:, None, None]  # of X_0 and X_1 in a group's constraint


@dataclass(frozen=True, eq=False)
class Program:
    """Over two matrices X_0, X_1 >= 0 and a scalar tau >= 0, with f[b, j] = r_bj^H X_b r_bj:

        minimise    sum(cost * f) + tau
        subject to  sum(rows[:, 0] * f) <= -1
                    sum(rows[:, i] * f) <= budgets[i] tau,  i >= 1
                    X_0[:tied, tied] + X_1[:tied, tied] = 0
                    V^H (X_1 - X_0) V <= tau I   for each n x K matrix V of `groups`

    `vectors` holds the r_bj, shape (2, n, J), and opens with the n x n identity.
    `multipliers`, one a row and then one a column of `groups`, must be strictly feasible for
    the dual.
    """

    vectors: Array
    cost: FloatArray
    rows: FloatArray
    budgets: FloatArray
    multipliers: FloatArray
    tied: int = 0
    groups: Array | None = None


class ConstraintOperator:
    """The rows and the ties, with their vectors in the iterate's coordinates.

    `y` has a multiplier for each row, and then for each tie, a complex one as two reals.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self.count = len(program.budgets)
        self.set_vectors(program.vectors)
        ties = np.zeros(program.tied, program.vectors.dtype).view(float)
        self.start = np.concatenate([program.multipliers[: self.count], ties])
        self.width = len(self.start)
        self._tau_products = np.outer(program.budgets, program.budgets)
        self._each_rows: Any = program.rows
        if self.count > _DENSE_ROWS:
            from scipy.sparse import csc_array  # which is slow to load

            self._each_rows = [csc_array(part) for part in program.rows]

    def set_vectors(self, vectors: Array) -> None:
        self.vectors = vectors
        self.adjoints = adjoint(vectors)

    def original(self) -> Array:
        """The vectors in the program's own coordinates."""
        return self.program.vectors

    def weights(self, y: FloatArray) -> FloatArray:
        """What each r r^H counts for in the constraints' sum."""
        return y[: self.count] @ self.program.rows

    def combine(self, y: FloatArray, with_cost: bool = False) -> list[Array]:
        """The sum of the constraints, weighted by `y`. With the cost, that is the dual's Z."""
        program = self.program
        tied = self.program.tied
        rows = y[: self.count]
        weights = self.weights(y)
        tau = -rows.dot(program.budgets)
        if with_cost:
            weights[:, : program.cost.shape[1]] += program.cost
            tau += 1
        ties = self.vectors[:, :, :tied] @ y[self.count : self.width].view(self.vectors.dtype)
        border = ties[:, :, None] * self.adjoints[:, tied, None]
        squares = (self.vectors * weights[:, None]) @ self.adjoints
        return [squares + border + adjoint(border), np.concatenate([rows, [tau]])]

    def measure(self, unknowns: list[Array]) -> FloatArray:
        """Each constraint's left side and slack, less its share of tau."""
        program = self.program
        tied = program.tied
        X, x, *_ = unknowns
        vectors = self.vectors[:, :, : program.rows.shape[2]]
        images = X @ vectors
        rows = program.rows @ np.vecdot(vectors.mT, images.mT).real[:, :, None]
        ties = self.adjoints[:, :tied] @ images[:, :, tied, None]
        values = (rows[0] + rows[1]).ravel() + x[:-1] - program.budgets * x[-1]
        return np.concatenate([values, 2 * (ties[0] + ties[1]).ravel().view(float)])

    def normal_matrix(self, ratio: FloatArray) -> FloatArray:
        """`measure` after `combine`, with the scalars times `ratio`. Only its lower triangle."""
        count = self.count
        normal = np.zeros((len(self.start), len(self.start)))
        normal[:count, :count] = self._among_rows(ratio)
        tied = self.program.tied
        if tied:
            columns = self.program.rows.shape[2]
            gram = self.adjoints[:, :columns] @ self.vectors[:, :, : tied + 1]
            mixed = self.program.rows @ _with_ties(gram)
            normal[count : self.width, :count] = 2 * (mixed[0] + mixed[1]).T
            normal[count : self.width, count : self.width] = _among_ties(gram[:, : tied + 1])
        return normal

    def _among_rows(self, ratio: FloatArray) -> FloatArray:
        """The inner product of r r^H and s s^H is |r^H s|^2."""
        rows = self.program.rows
        among = ratio[-1] * self._tau_products
        among.flat[:: self.count + 1] += ratio[:-1]
        for start in range(0, rows.shape[2], _GRAM_ROWS):
            stop = min(start + _GRAM_ROWS, rows.shape[2])
            squares = _squared(self.adjoints[:, start:stop] @ self.vectors[:, :, :stop])
            squares[:, :, start:] /= 2  # the transpose, added below, holds this square too
            half: Any = sum(
                part[:, :stop] @ (part[:, start:stop] @ square).T
                for part, square in zip(self._each_rows, squares, strict=True)
            )
            among += half + half.T
        return np.asarray(among)


class CoalitionOperator(ConstraintOperator):
    """Adds the coalitions' matrix inequalities, each with a slack S and a multiplier Y.

    A matrix equation holds if it holds along each of a few `probes` u, as many as the matrix has
    real unknowns. So each V u is one more vector, with a row of its own, and `y` goes on with the
    weights of the u u^H in Y. The probes stay put in the coordinates of S, so V is turned by
    `mix` to follow: a null that the group forms by combining keeps its digits too.
    """

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        assert program.groups is not None
        self.groups = program.groups
        count, _, size = self.groups.shape
        self.first = program.vectors.shape[2]
        self.probes = _probes(size, np.iscomplexobj(self.groups))
        self.overlaps = _squared(adjoint(self.probes) @ self.probes)
        self.mix = np.broadcast_to(np.eye(size), (count, size, size))
        self.start_Y = self.mix * program.multipliers[self.count :].reshape(count, 1, size)
        self.start = self.with_multipliers(self.start, self.start_Y)
        self.set_vectors(self.original())

    def with_multipliers(self, y: FloatArray, Y: Array) -> FloatArray:
        """`y`, with these matrices as the groups' multipliers."""
        weights = np.linalg.solve(self.overlaps, self._probed(Y).T).T
        return np.concatenate([y[: self.width], weights.ravel()])

    def turn(self, change: Array) -> None:
        """Follow the slacks into new coordinates, in which Y is `change` Y `change`^H."""
        back = np.linalg.inv(change)
        size = len(self.probes)
        old = self.vectors[:, :, self.first :].reshape(*self.vectors.shape[:2], len(back), -1)
        self.set_vectors(self._beside(self.vectors, old[..., :size].swapaxes(1, 2) @ back))
        self.mix = self.mix @ back
        self.start_Y = change @ self.start_Y @ adjoint(change)
        self.start = self.with_multipliers(self.start, self.start_Y)

    def original(self) -> Array:
        return self._beside(self.program.vectors, np.array([self.groups @ self.mix] * 2))

    def weights(self, y: FloatArray) -> FloatArray:
        return np.hstack([super().weights(y), _SIGNS[:, 0] * y[self.width :]])

    def combine(self, y: FloatArray, with_cost: bool = False) -> list[Array]:
        Z, z = super().combine(y, with_cost)
        z[-1] -= self._budgets() @ y[self.width :]
        weights = y[self.width :].reshape(len(self.groups), 1, -1)
        return [Z, z, (self.probes * weights) @ adjoint(self.probes)]

    def measure(self, unknowns: list[Array]) -> FloatArray:
        X, x, S = unknowns
        own = self.vectors[:, :, self.first :]
        heard = np.vecdot(own.mT, (X @ own).mT).real
        values = heard[1] - heard[0] + self._probed(S).ravel() - self._budgets() * x[-1]
        return np.concatenate([super().measure(unknowns), values])

    def normal_matrix(self, ratio: FloatArray) -> FloatArray:
        program = self.program
        first = self.first
        budgets = self._budgets()
        normal = super().normal_matrix(ratio)
        with_rows, with_ties, among = np.hsplit(normal[self.width :], [self.count, self.width])
        with_rows += np.outer(budgets, ratio[-1] * program.budgets)
        for start in range(0, len(budgets), _GRAM_ROWS):
            part = slice(start, start + _GRAM_ROWS)
            gram = self.adjoints[:, first:][:, part] @ self.vectors[:, :, : first + part.stop]
            squares = _squared(gram)
            ties = _with_ties(gram[:, :, : program.tied + 1])
            with_rows[part] += (_SIGNS * squares[:, :, :first] @ program.rows.mT).sum(axis=0)
            with_ties[part] = 2 * (ties[1] - ties[0])
            among[part, : part.stop] = squares[0, :, first:] + squares[1, :, first:]
        among += np.outer(budgets, ratio[-1] * budgets)
        blocks = np.arange(len(budgets)).reshape(len(self.groups), -1)
        among[blocks[:, :, None], blocks[:, None]] += self.overlaps
        return normal

    def _budgets(self) -> FloatArray:
        """What tau I gives along each probe."""
        return np.asarray(_squared(self.mix @ self.probes).sum(axis=1).ravel())

    def _probed(self, matrices: Array) -> FloatArray:
        return np.asarray(np.vecdot(self.probes.T, (matrices @ self.probes).mT).real)

    def _beside(self, vectors: Array, groups: Array) -> Array:
        """The rows' part of `vectors`, and then every V u for `groups` of shape (2, J, n, K)."""
        own = (groups @ self.probes).swapaxes(1, 2).reshape(*vectors.shape[:2], -1)
        return np.concatenate([vectors[:, :, : self.first], own], axis=2)


def _probes(size: int, is_complex: bool) -> Array:
    """Unit columns u whose u u^H span the Hermitian matrices. They open with the identity."""
    axes = np.eye(size)
    phases = (1, 1j) if is_complex else (1,)
    pairs = [(a + phase * b) / np.sqrt(2) for a, b in combinations(axes, 2) for phase in phases]
    return np.transpose([*axes, *pairs])


def _with_ties(gram: Array) -> FloatArray:
    """Half the inner products of each r r^H with the ties, from r^H times the identity's start."""
    return np.asarray((gram[:, :, :-1].conj() * gram[:, :, -1:]).view(float))


def _among_ties(gram: Array) -> FloatArray:
    """Tie i is e_i c^H + c e_i^H, and j times that apart. `gram` is that of the e_i and then c."""
    straight = (gram[:, :-1, :-1].mT * gram[:, -1:, -1:]).sum(axis=0)
    edge = gram[:, :-1, -1]
    crossed = edge.T @ edge
    ties = straight + crossed
    if np.iscomplexobj(ties):
        ties = np.hstack([ties, 1j * (straight - crossed)]).reshape(-1, len(ties))
    return np.asarray(np.multiply(2, ties, order="C").view(float))


def _squared(values: Array) -> FloatArray:
    return np.asarray((values * values.conj()).real)
