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

from dmrelay._array.channels import channel, covariance_root
from dmrelay._design.design import Array
from dmrelay._errors import InfeasibleError, SolverError
from dmrelay._scenario import Scenario
from dmrelay._units import FloatArray, to_db

NEGLIGIBLE = 1e-6
"""Parts of a channel that deliver less than this amplitude, against a noise of 1, are dropped."""
_ROUNDING = 1e-14
_HARVEST_MARGIN = 4e-7  # a demand at the very ceiling would leave the program no interior


@dataclass(frozen=True, eq=False)
class Problem:
    """Channels as coordinates in `basis`, an orthonormal N x n matrix that spans them all.

    The covariance of a listener is the sum of r r^H over its columns r of `listeners`, which
    its row of `membership` marks. `harvester` is a unit vector, along which the beams must
    carry the power `demand`. The coordinates are real where the array's symmetry allows.
    """

    scenario: Scenario
    basis: Array
    message_share: float
    noise_share: float
    receiver: Array
    harvester: Array
    demand: float
    listeners: Array
    membership: FloatArray
    element_limit: float | None

    @cached_property
    def limits(self) -> tuple[Array, FloatArray, FloatArray]:
        """(vectors, rows, budgets): beams are feasible if rows @ powers(vectors, beams) <= budgets.

        The rows are the total power, the harvest, and then any limit on each element.
        """
        size = len(self.receiver)
        elements = self.basis if self.element_limit else np.empty((0, size))
        vectors = np.column_stack([np.eye(size), self.harvester, elements.conj().T])
        rows = np.eye(2 + len(elements), vectors.shape[1], size - 1)
        rows[0, :size], rows[1, size] = 1, -1
        return vectors, rows, np.array([1, -self.demand, *[self.element_limit] * len(elements)])

    @property
    def limit_multipliers(self) -> FloatArray:
        """A start for the dual: weighted by these, the limits sum to at least 3/8 of I."""
        elements = len(self.basis) if self.element_limit else 0
        harvest = 1 / (3 * (1 - self.demand))
        return np.array([harvest + 3 / 8, harvest, *[1 / (8 * len(self.basis))] * elements])

    @cached_property
    def harvest_beam(self) -> Array:
        """The beam that delivers most to the harvester."""
        if self.element_limit is None:
            return self.harvester
        return self.basis.conj().T @ _strongest_beam(
            self.basis @ self.harvester, self.element_limit
        )

    def load(self, beams: Array) -> float:
        """The largest fraction that the beams use of the total power or of an element's."""
        total = float(np.vdot(beams, beams).real)
        if self.element_limit is None:
            return total
        return max(total, powers(self.basis.conj().T, beams).max() / self.element_limit)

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
        return np.column_stack([np.zeros_like(an), an])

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


def reduce(scenario: Scenario, roots: Sequence[Array] | None = None) -> Problem:
    """The problem against listeners with covariances R R^H, by default the scenario's own."""
    power = scenario.power
    scale = math.sqrt(power.relay_mw / power.noise_mw)
    if roots is None:
        roots = [covariance_root(scenario, listener) for listener in scenario.listeners]
    source = channel(scenario, scenario.source)
    source_snr = power.source_mw * float(np.vdot(source, source).real) / power.noise_mw
    receiver = scale * channel(scenario, scenario.receiver)
    element_limit = None
    if power.element_mw is not None and power.element_mw < power.relay_mw:
        element_limit = power.element_mw / power.relay_mw
    harvester, demand = _harvest(scenario, element_limit) or (unit(receiver), 0.0)

    # An ideal array's channels equal their conjugates reversed, so h -> Re h + Im h is unitary
    # on them. The programs are then real, at a quarter of the work.
    real = not (scenario.array.response or element_limit) and scenario.array.covariance == "exact"
    if real:
        receiver, harvester, *roots = (h.real + h.imag for h in (receiver, harvester, *roots))
    roots = [_compressed(scale * root) for root in roots]
    listeners = np.hstack([np.empty((len(receiver), 0), receiver.dtype), *roots])
    owners = np.repeat(np.arange(len(roots)), [root.shape[1] for root in roots])
    membership = (np.arange(len(roots))[:, None] == owners).astype(float)
    spanning = np.column_stack([_listeners_axes(listeners, membership), receiver, harvester])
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
        demand=demand,
        listeners=project @ listeners,
        membership=membership,
        element_limit=element_limit,
    )


def out_of_reach(scenario: Scenario, reach_mw: float, who: str, remedy: str) -> InfeasibleError:
    assert scenario.harvester
    reach_dbm = math.floor(100 * to_db(reach_mw)) / 100  # so that the figure itself is feasible
    return InfeasibleError(
        f"{scenario.origin}: harvester.min_dbm = {scenario.harvester.min_dbm:g}: {who} can deliver "
        f"at most {reach_dbm:.2f} dBm. Ask for less, {remedy}."
    )


def unsolved(scenario: Scenario) -> SolverError:
    return SolverError(
        f"{scenario.origin}: the solver found no design that passes its checks. Rounding does "
        "this at an extreme SNR, or with a harvest at its very ceiling. Check power.noise_dbm "
        "and the distances, or lower harvester.min_dbm by 0.01."
    )


def _harvest(scenario: Scenario, element_limit: float | None) -> tuple[Array, float] | None:
    harvester = scenario.harvester
    if harvester is None:
        return None
    h = channel(scenario, harvester)
    full_mw = harvester.efficiency * scenario.power.relay_mw * float(np.vdot(h, h).real)
    reach = 1.0
    if element_limit and full_mw:
        reach = float(abs(np.vdot(unit(h), _strongest_beam(h, element_limit))) ** 2)
    if harvester.min_mw > full_mw * reach * (1 + _HARVEST_MARGIN):
        key = "element_dbm" if reach < 1 - _HARVEST_MARGIN else "relay_dbm"
        remedy = f"move the harvester nearer, or raise power.{key}"
        raise out_of_reach(scenario, full_mw * reach, "the relay", remedy)
    return unit(h), min(harvester.min_mw / full_mw, reach * (1 - _HARVEST_MARGIN))


def _strongest_beam(h: Array, element_limit: float) -> Array:
    """Matched to `h`, with the elements of highest gain held at their limit."""
    gains = np.abs(h) ** 2
    falling = np.sort(gains[gains > 0])[::-1]
    spare = 1 - element_limit * np.arange(len(falling))
    level = (spare / np.cumsum(falling[::-1])[::-1]).max()
    return np.asarray(np.sqrt(np.minimum(level * gains, element_limit)) * np.exp(1j * np.angle(h)))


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


def _listeners_axes(listeners: Array, membership: FloatArray) -> Array:
    """Their principal axes, strongest first. In these the solver's equations scale well."""
    norms = np.sqrt(1 + membership @ (np.abs(listeners) ** 2).sum(axis=0))
    axes, amplitudes, _ = np.linalg.svd(listeners / (norms @ membership), full_matrices=False)
    floor = NEGLIGIBLE * min(amplitudes.max(initial=0), 1 / norms.max(initial=1))
    return np.asarray(axes[:, amplitudes > max(floor, _ROUNDING)])


def unit(vector: Array) -> Array:
    return np.asarray(vector / (np.linalg.norm(vector) or 1))
