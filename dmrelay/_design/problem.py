"""A scenario reduced to what the optimum depends on.

W = b u^H, with u the source's direction, loses nothing: any other part of W forwards only noise,
which AN does at the same cost. So a design is a matrix of *beams*. The first carries what the
relay heard, of which `message_share` is message and the rest noise. The others carry AN.
Beams are scaled to a total power of 1, and channels to a noise power of 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmrelay._design.design import Array
from dmrelay._design.harvest import element_share, harvest_of, strongest_beam
from dmrelay._errors import SolverError
from dmrelay._model.channels import channel, covariance_root
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import FloatArray

NEGLIGIBLE = 1e-6
"""Parts of a channel that deliver less than this amplitude, against a noise of 1, are dropped."""
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Problem:
    """Channels as coordinates in `basis`, an orthonormal N x n matrix that spans them all.

    The covariance of a listener is the sum of r r^H over its columns r of `listeners`, which
    its row of `membership` marks. `harvester` is a unit vector, along which the beams must
    carry the power `demand`, and no more than `overdrive`. The coordinates are real where the
    array's symmetry allows. `groups`, of shape (groups, n, members), holds the channels of
    listeners that combine their samples. Only the program knows of them: `heard` does not.
    """

    scenario: Scenario
    basis: Array
    message_share: float
    noise_share: float
    receiver: Array
    harvester: Array
    demand: float
    overdrive: float | None
    listeners: Array
    membership: FloatArray
    element_limit: float | None
    groups: Array | None

    @cached_property
    def limits(self) -> tuple[Array, FloatArray, FloatArray]:
        """(vectors, rows, budgets): beams are feasible if rows @ powers(vectors, beams) <= budgets.

        The rows are the total power, the harvest, and then each of `caps`.
        """
        size, (capped, caps) = len(self.receiver), self.caps
        vectors = np.column_stack([np.eye(size), self.harvester, capped])
        rows = np.eye(2 + len(caps), vectors.shape[1], size - 1)
        rows[0, :size], rows[1, size] = 1, -1
        return vectors, rows, np.concatenate([[1, -self.demand], caps])

    @cached_property
    def caps(self) -> tuple[Array, FloatArray]:
        """Columns along which the power is limited, and how far: elements, and a rectifier."""
        vectors, caps = np.empty((len(self.receiver), 0)), []
        if self.element_limit:
            vectors, caps = self.basis.conj().T, [self.element_limit] * len(self.basis)
        if self.overdrive:
            vectors, caps = np.column_stack([vectors, self.harvester]), [*caps, self.overdrive]
        return vectors, np.array(caps)

    @property
    def limit_multipliers(self) -> FloatArray:
        """A start for the dual: weighted by these, the limits sum to at least 3/8 of I.

        The budgets, weighted alike, must stay below 1. The harvest takes 1/3 of that, the total
        power 3/8 and the caps at most 1/8, which leaves 1/8 for the listeners.
        """
        harvest, caps = 1 / (3 * (1 - self.demand)), len(self.caps[1])
        return np.array([harvest + 3 / 8, harvest, *[1 / (8 * caps) for _ in range(caps)]])

    @cached_property
    def harvest_beam(self) -> Array:
        """The beam that delivers most to the harvester."""
        if self.element_limit is None:
            return self.harvester
        return self.basis.conj().T @ strongest_beam(self.basis @ self.harvester, self.element_limit)

    def load(self, beams: Array) -> float:
        """The largest fraction that the beams use of the total power or of a cap."""
        total, (capped, caps) = float(np.vdot(beams, beams).real), self.caps
        return max(total, (powers(capped, beams) / caps).max()) if len(caps) else total

    def heard(self, beams: Array) -> tuple[FloatArray, FloatArray]:
        """The message power, and all other power, at the receiver and then at each listener."""
        vectors = np.column_stack([self.receiver, self.listeners])
        parts = np.abs(vectors.conj().T @ beams) ** 2
        parts = np.vstack([parts[:1], self.membership @ parts[1:]])
        other = self.noise_share * parts[:, 0] + parts[:, 1:].sum(axis=1) + 1
        return self.message_share * parts[:, 0], other

    def rate(self, beams: Array) -> float:
        """The secrecy rate in bit/s/Hz, which is negative if a listener hears better."""
        sinr = np.divide(*self.heard(beams))
        return (math.log1p(sinr[0]) - math.log1p(sinr[1:].max(initial=0))) / math.log(4)

    def silence(self) -> Array:
        """Beams that forward nothing, and feed the harvester with AN."""
        an = self.harvest_beam * (self.demand > 0)
        beams = np.column_stack([np.zeros_like(an), an])
        return np.asarray(beams / math.sqrt(max(1, self.load(beams))))

    def weights(self, beams: Array) -> tuple[Array, Array]:
        """W and the AN weights."""
        power = self.scenario.power
        source = channel(self.scenario, self.scenario.source)
        sent = self.basis @ beams * math.sqrt(power.relay_mw)
        gain = math.sqrt(self.noise_share / power.noise_mw) / np.linalg.norm(source)
        return np.outer(sent[:, 0], gain * source.conj()), np.ascontiguousarray(sent[:, 1:])

    def beams(self, W: Array, an_weights: Array) -> Array:
        """The inverse of `weights`, less any part of them that serves no one."""
        power = self.scenario.power
        source = unit(channel(self.scenario, self.scenario.source))
        message = W @ source * math.sqrt(power.noise_mw / self.noise_share)
        sent = np.column_stack([message, an_weights])
        return np.asarray(self.basis.conj().T @ sent / math.sqrt(power.relay_mw))


def powers(vectors: Array, beams: Array) -> FloatArray:
    """The power that all the beams together carry along each column of `vectors`."""
    return np.asarray((np.abs(vectors.conj().T @ beams) ** 2).sum(axis=1))


def reduce(
    scenario: Scenario, roots: Sequence[Array] | None = None, groups: Array | None = None
) -> Problem:
    """The problem against listeners with covariances R R^H, by default the scenario's own.

    `groups` has the channels of listeners that collude, shape (groups, N, members).
    """
    power = scenario.power
    scale = math.sqrt(power.relay_mw / power.noise_mw)
    if roots is None:
        roots = [covariance_root(scenario, listener) for listener in scenario.untrusted_nodes]
    source = channel(scenario, scenario.source)
    source_snr = power.source_mw * float(np.vdot(source, source).real) / power.noise_mw
    receiver = scale * channel(scenario, scenario.receiver)
    element_limit, harvest = element_share(scenario), harvest_of(scenario)
    harvester = unit(harvest.channel)

    # An ideal array's channels equal their conjugates reversed, so h -> Re h + Im h is unitary
    # on them. The programs are then real, at a quarter of the work.
    real = (
        scenario.array.is_ideal_line and not element_limit and scenario.array.covariance == "exact"
    )
    if real:
        receiver, harvester, *roots = (h.real + h.imag for h in (receiver, harvester, *roots))
    roots = [_compressed(scale * root) for root in roots]
    listeners = np.hstack([np.empty((len(receiver), 0), receiver.dtype), *roots])
    owners = np.repeat(np.arange(len(roots)), [root.shape[1] for root in roots])
    membership = (np.arange(len(roots))[:, None] == owners).astype(float)
    axes = _listeners_axes(listeners, membership)
    if groups is not None:
        groups = scale * (groups.real + groups.imag if real else groups)
        everyone = np.hstack([listeners, *groups])
        axes = _listeners_axes(everyone, np.eye(everyone.shape[1]))
    spanning = np.column_stack([axes, receiver, harvester])
    basis = np.linalg.qr(spanning, mode="complete" if element_limit else "reduced")[0]
    project = basis.conj().T
    if real:
        basis = (0.5 + 0.5j) * basis + (0.5 - 0.5j) * basis[::-1]
    return Problem(
        scenario,
        basis,
        message_share=source_snr / (1 + source_snr),
        noise_share=1 / (1 + source_snr),
        receiver=project @ receiver,
        harvester=project @ harvester,
        demand=harvest.demand,
        overdrive=harvest.overdrive,
        listeners=project @ listeners,
        membership=membership,
        element_limit=element_limit,
        groups=None if groups is None else _fewest_members(project @ groups),
    )


def unsolved(scenario: Scenario) -> SolverError:
    return SolverError(
        f"{scenario.origin}: the solver found no design that passes its checks. Rounding does "
        "this at an extreme SNR, or with a harvest at its very ceiling. Check power.noise_dbm "
        "and the distances, or lower harvester.min_dbm by 0.01."
    )


def _compressed(root: Array) -> Array:
    """The same covariance from fewer columns. A sector has about as many as it has lobes."""
    if root.shape[1] == 1:
        return root
    norm = float(np.linalg.norm(root))
    floor = max(NEGLIGIBLE * min(1.0, norm), _ROUNDING * norm)
    width = 48
    while 2 * width < min(root.shape):  # a random sketch spares the SVD of a large matrix
        sketch = np.random.default_rng(0).standard_normal((len(root), width))
        mixes = np.linalg.qr(root.conj().T @ sketch)[0]
        if np.linalg.norm(root - (narrow := root @ mixes) @ mixes.conj().T) <= floor:
            root = narrow
            break
        width *= 2
    axes, amplitudes, _ = np.linalg.svd(root, full_matrices=False)
    kept = max(1, int(np.count_nonzero(amplitudes > floor)))
    return np.asarray(axes[:, :kept] * amplitudes[:kept])


def _fewest_members(groups: Array) -> Array:
    """A group hears through V V^H alone, so more members than dimensions add nothing."""
    if groups.shape[2] <= groups.shape[1]:
        return groups
    return np.asarray(np.linalg.qr(groups.conj().mT, mode="r")).conj().mT


def _listeners_axes(listeners: Array, membership: FloatArray) -> Array:
    """Their principal axes, strongest first. In these the solver's equations scale well."""
    norms = np.sqrt(1 + membership @ (np.abs(listeners) ** 2).sum(axis=0))
    axes, amplitudes, _ = np.linalg.svd(listeners / (norms @ membership), full_matrices=False)
    floor = NEGLIGIBLE * min(amplitudes.max(initial=0), 1 / norms.max(initial=1))
    return np.asarray(axes[:, amplitudes > max(floor, _ROUNDING)])


def unit(vector: Array) -> Array:
    return np.asarray(vector / (np.linalg.norm(vector) or 1))
