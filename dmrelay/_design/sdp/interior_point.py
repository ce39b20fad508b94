"""A primal-dual interior-point method for the semidefinite programs of `program.py`.

General conic solvers see matrices, whose small eigenvalues drown at 80 dB of SNR. This one sees
only vectors r of the forms r^H X r, and carries them into each step's Nesterov-Todd coordinates,
where X and its dual Z are one diagonal matrix. So a null keeps its digits at any depth.

The dual maximises y[0], subject to Z = cost + combine(y) >= 0. A step is Mehrotra's predictor
and corrector (SIAM J. Optim. 2, 1992), and `cones.py` has each unknown's part in it.
"""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from dmrelay._design.design import Array
from dmrelay._design.sdp.cones import Matrices, Scalars, adjoint
from dmrelay._design.sdp.program import CoalitionOperator, ConstraintOperator, Program
from dmrelay._units import FloatArray

_log = logging.getLogger(__name__)

_SLOW_WORK = 2e9  # about the multiplications in a step. A program then takes half a minute
_STEPS_A_REPORT = 5
_MAX_STEPS = 100  # 10 to 30 are usual, so this only ends a run that rounding has stalled
# A step goes this share of the way to the boundary: further, the better the predictor did.
_LEAST_REACH = 0.9
_EXTRA_REACH = 0.09
_START_RESIDUAL = 10  # the start misses the limits by up to about this many times its gap
# Shares of the way back to the start, which put the dual further inside its cone than rounding.
_RETREATS = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
_DAMPINGS = (1e-15, 1e-14, 1e-12)  # from a few roundings of the diagonal upwards
_SHAKY_PIVOT = 1e-9  # a pivot this far below its diagonal entry has under 7 digits left
_REFINEMENTS = 10  # each mends about one spoilt direction, and there are few
_EXACT = 1e-16  # a step's squared error, over the gap, that is all rounding


@dataclass(frozen=True, eq=False)
class Solution:
    """X_b = roots[b] roots[b]^H. By weak duality, no feasible point costs less than `floor`."""

    roots: Array
    tau: float
    floor: float


def solve_program(program: Program, tolerance: float, enough: float = np.inf) -> Solution:
    """Step until the relative gap is `tolerance`, the floor is `enough`, or rounding prevails."""
    _, size, columns = program.vectors.shape
    is_slow = size * (columns**2 + 10 * size**2) > _SLOW_WORK
    point = _Point(program)
    for number in range(_MAX_STEPS):
        if is_slow and number % _STEPS_A_REPORT == 0:
            _log.warning(
                "This large design may take many minutes. A program of %d directions is at step %d "
                "of about 25, and worst-case and colluding solve several.",
                size,
                number + 1,
            )
        try:
            point.step()
        except np.linalg.LinAlgError:
            break
        floor = point.y[0]
        is_feasible = point.residual < tolerance * point.tau
        if floor > enough or (is_feasible and point.gap < tolerance * floor):
            break
    return point.solution()


class _Point:
    """An iterate. The dual side is always feasible; the primal side becomes so on the way.

    `cones` holds the unknowns with their duals, in the order of `program.py`.
    """

    def __init__(self, program: Program) -> None:
        """The program's dual point, and the primal one that is central with it: X Z = centre I."""
        operator = ConstraintOperator if program.groups is None else CoalitionOperator
        self.forms = forms = operator(program)
        self.y = forms.start
        size = program.vectors.shape[1]
        self.degree = 2 * size + len(program.multipliers) + 1
        centre = self.y[0] / (2 * self.degree)  # so the first gap is half the first floor

        # Z is factored in two stages, since forming it outright would square its condition.
        weights = forms.weights(self.y)
        weights[:, : program.cost.shape[1]] += program.cost
        root = adjoint(forms.vectors * np.sqrt(abs(weights))[:, None])
        rough: Any = np.linalg.qr(root, mode="r")
        forms.set_vectors(np.linalg.solve(adjoint(rough), forms.vectors))
        Z, z, *_ = forms.combine(self.y, with_cost=True)
        assert z.min() > 0
        forms.set_vectors(np.linalg.solve(np.linalg.cholesky(Z), forms.vectors) * centre**0.25)

        cones = [Matrices(np.full((2, size), centre**0.5), np.eye(size)), Scalars(centre / z, z)]
        if isinstance(forms, CoalitionOperator):
            change = np.linalg.inv(np.sqrt(forms.start_Y)) * centre**0.25
            cones.append(Matrices(np.full(change.shape[:2], centre**0.5), change))
        self._move_to(cones)
        self.residual: float = _START_RESIDUAL * self.gap

    @property
    def tau(self) -> float:
        return float(self.cones[1].value[-1])

    def step(self) -> None:
        equations = _NormalEquations(self.forms, self.cones, self.gap)
        aims, reach = self._predict(equations)
        dy, duals = equations.solve(self.forms.measure(aims))
        moves = [
            (cone, aim - cone.value - cone.weigh(dZ), dZ)
            for cone, aim, dZ in zip(self.cones, aims, duals, strict=True)
        ]
        lowest = zip(*(cone.lowest_rates(dX, dZ) for cone, dX, dZ in moves), strict=True)
        primal, dual = (reach / max(reach, -min(rates)) for rates in lowest)
        cones = [cone.moved(primal * dX, dual * dZ) for cone, dX, dZ in moves]
        self.y = self.y + dual * dy
        self.residual *= 1 - primal
        self._move_to(cones)

    def solution(self) -> Solution:
        """The primal point, and the dual value if Z, rebuilt from the program, is feasible."""
        forms = self.forms
        diagonal = self.cones[0].diagonal
        change = forms.vectors[:, :, : diagonal.shape[1]]  # what has become of the identity
        forms.set_vectors(change @ forms.original())
        retreats = (self.y + share * (forms.start - self.y) for share in _RETREATS)
        floor = next(filter(self._dual_feasible, retreats), forms.start)[0]
        return Solution(adjoint(change) * np.sqrt(diagonal)[:, None], self.tau, float(floor))

    def _predict(self, equations: "_NormalEquations") -> tuple[list[Array], float]:
        """The corrector's aims, and how near to the boundary it may go.

        The predictor aims at a gap of zero. The less of the way it gets, the more of the gap
        the corrector keeps, to regain the centre.
        """
        _, duals = equations.solve(np.zeros(len(self.y)))
        moves = [
            (cone, -cone.value - cone.weigh(dZ), dZ)
            for cone, dZ in zip(self.cones, duals, strict=True)
        ]
        rates = np.concatenate([cone.dual_rates(dZ) for cone, _, dZ in moves])
        primal = 1 / max(1, 1 + rates.max())  # X's rates are -1 less Z's
        dual = 1 / max(1, -rates.min())
        gap = sum(cone.gap_after(primal * dX, dual * dZ) for cone, dX, dZ in moves)
        kept = max(gap / self.gap, 1 - min(primal, dual)) ** 2
        aims = [cone.aim(kept * self.gap / self.degree, dX, dZ) for cone, dX, dZ in moves]
        return aims, _LEAST_REACH + _EXTRA_REACH * min(primal, dual)

    def _move_to(self, cones: list[Any]) -> None:
        """Take the constraints into the coordinates of these cones."""
        self.cones = cones
        self.gap = sum(cone.gap for cone in cones)
        forms = self.forms
        forms.set_vectors(cones[0].change @ forms.vectors)
        if isinstance(forms, CoalitionOperator):
            forms.turn(cones[2].change)
            self.y = forms.with_multipliers(self.y, cones[2].value)

    def _dual_feasible(self, y: FloatArray) -> bool:
        Z, z, *groups = self.forms.combine(y, with_cost=True)
        return bool(z.min() >= 0) and all(np.linalg.eigvalsh(Y).min() >= 0 for Y in (Z, *groups))


class _NormalEquations:
    """measure(weigh(combine(dy))) = measure(aims) + (1, 0, ...), which makes X + dX feasible."""

    def __init__(self, forms: ConstraintOperator, cones: list[Any], gap: float) -> None:
        self.forms = forms
        self.cones = cones
        self.gap = gap
        normal = forms.normal_matrix(cones[1].ratio)
        self.factor = _cholesky(normal)
        self.shaky = (self.factor.diagonal() ** 2 / normal.diagonal()).min() < _SHAKY_PIVOT

    def solve(self, measured_aims: FloatArray) -> tuple[FloatArray, list[Array]]:
        """dy, and the step of each cone's dual."""
        measured_aims[0] += 1
        dy = lapack.dpotrs(self.factor, measured_aims)[0]
        duals = self.forms.combine(dy)
        return self._refined(measured_aims, dy, duals) if self.shaky else (dy, duals)

    def _refined(
        self, pull: FloatArray, dy: FloatArray, duals: list[Array]
    ) -> tuple[FloatArray, list[Array]]:
        """Conjugate gradients on the vectors, where rounding has spoilt the factor."""
        search = np.zeros_like(dy)
        last = np.inf
        for _ in range(_REFINEMENTS):
            miss = pull - self.forms.measure(self._weighed(duals))
            guess = lapack.dpotrs(self.factor, miss)[0]
            error = miss @ guess
            if error <= _EXACT * self.gap:
                break
            search = guess + error / last * search
            last = error
            more = self.forms.combine(search)
            length = miss @ search / sum(map(np.vdot, more, self._weighed(more))).real
            dy = dy + length * search
            duals = [dZ + length * extra for dZ, extra in zip(duals, more, strict=True)]
        return dy, duals

    def _weighed(self, duals: list[Array]) -> list[Array]:
        return [cone.weigh(dZ) for cone, dZ in zip(self.cones, duals, strict=True)]


def _cholesky(normal: FloatArray) -> FloatArray:
    """A harvest at its ceiling repeats the power's row, which needs some damping."""
    for damping in _DAMPINGS:
        factor, failed = lapack.dpotrf(normal.T, clean=False)
        if not failed:
            return np.asarray(factor)
        normal[np.diag_indices_from(normal)] *= 1 + damping
    raise np.linalg.LinAlgError
