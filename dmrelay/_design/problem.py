"""A scenario reduced to what the optimum depends on.

W = b u^H, with u the direction in which the relay listens, loses nothing: any other part of W
forwards only noise, which AN does at the same cost. So a design is a matrix of *beams*. The first
carries what the relay heard, of which `message_share` is message. The others carry AN.
Beams are scaled to a total power of 1, and channels to a noise power of 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmrelay._design.design import Array
from dmrelay._design.harvest import Harvest, element_share, harvest_of, strongest_beam
from dmrelay._errors import InfeasibleError, SolverError
from dmrelay._model.angle_error import covariance_root
from dmrelay._model.channels import channel, channels, jamming_gains, source_gains, within_response
from dmrelay._model.model import secrecy_margin
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import FloatArray

NEGLIGIBLE = 1e-6
"""Parts of a channel that deliver less than this amplitude, against a noise of 1, are dropped."""
_ROUNDING = 1e-14
_SYMMETRIC = 1e-11  # the rounding of a phase across the largest array
_STEP_DEG = 0.1


@dataclass(frozen=True, eq=False)
class Problem:
    """Channels as coordinates in `basis`, an orthonormal N x n matrix that spans them all.

    The coordinates are real where the array's symmetry allows.

    Attributes:
        combiner: The row that turns what the relay receives into one signal of unit power.
        receiver: The receiver's channel.
        spread: How that channel changes if the receiver moves by its rms error.
        harvester: A unit vector. The beams must carry `demand` along it, and at most `overdrive`.
        eavesdroppers: Columns r. An eavesdropper's covariance is the sum of r r^H over its own.
        membership: A row for each eavesdropper, which marks its columns.
        element_limit: The share of the power that one element may send.
        groups: The channels of eavesdroppers that combine their samples, shape (groups, n,
            members). Only the program knows of them, and `heard` does not.
        own_noise: Each eavesdropper's noise, which is 1 or 0.
        first_slot: The SINR that each eavesdropper has from the first slot.
        errors: How far each eavesdropper's channel may be off, as a share of its norm.
        stray: The share of the message that a program takes element errors to scatter evenly.
    """

    scenario: Scenario
    basis: Array
    combiner: Array
    message_share: float
    noise_share: float
    receiver: Array
    spread: Array
    harvester: Array
    demand: float
    overdrive: float | None
    eavesdroppers: Array
    membership: FloatArray
    element_limit: float | None
    groups: Array | None
    own_noise: FloatArray | float = 1.0
    first_slot: FloatArray | float = 0.0
    errors: FloatArray | float = 0.0
    stray: float = 0.0

    @cached_property
    def gains(self) -> FloatArray:
        """The power gain of each eavesdropper's channel."""
        return np.asarray(self.membership @ (np.abs(self.eavesdroppers) ** 2).sum(axis=0))

    @property
    def stray_gains(self) -> FloatArray:
        """What each eavesdropper hears of the message beam's power, wherever that beam points."""
        return (self.stray / len(self.basis) + self.errors**2) * self.gains

    @cached_property
    def limits(self) -> tuple[Array, FloatArray, FloatArray]:
        """(vectors, rows, budgets): beams are feasible if rows @ powers(vectors, beams) <= budgets.

        The rows are the total power, the harvest, and then each of `caps`.
        """
        size = len(self.receiver)
        capped, caps = self.caps
        vectors = np.column_stack([np.eye(size), self.harvester, capped])
        rows = np.eye(2 + len(caps), vectors.shape[1], size - 1)
        rows[0, :size] = 1
        rows[1, size] = -1
        return vectors, rows, np.concatenate([[1, -self.demand], caps])

    @cached_property
    def caps(self) -> tuple[Array, FloatArray]:
        """Columns along which the power is limited, and how far: elements, and a rectifier."""
        vectors = np.empty((len(self.receiver), 0))
        caps = []
        if self.element_limit:
            vectors = self.basis.conj().T
            caps = [self.element_limit] * len(self.basis)
        if self.overdrive:
            vectors = np.column_stack([vectors, self.harvester])
            caps.append(self.overdrive)
        return vectors, np.array(caps)

    @property
    def limit_multipliers(self) -> FloatArray:
        """A start for the dual: weighted by these, the limits sum to at least 3/8 of I.

        The budgets, weighted alike, must stay below 1. The harvest takes 1/3 of that, the total
        power 3/8 and the caps at most 1/8, which leaves 1/8 for the eavesdroppers.
        """
        harvest = 1 / (3 * (1 - self.demand))
        caps = len(self.caps[1])
        return np.array([harvest + 3 / 8, harvest, *[1 / (8 * caps) for _ in range(caps)]])

    @cached_property
    def harvest_beam(self) -> Array:
        """The beam that delivers most to the harvester."""
        if self.element_limit is None:
            return self.harvester
        return self.basis.conj().T @ strongest_beam(self.basis @ self.harvester, self.element_limit)

    def load(self, beams: Array) -> float:
        """The largest fraction that the beams use of the total power or of a cap."""
        capped, caps = self.caps
        total = float(np.vdot(beams, beams).real)
        return float((powers(capped, beams) / caps).max(initial=total))

    def heard(self, beams: Array) -> tuple[FloatArray, FloatArray]:
        """The message power, and all other power, at the receiver and then at each eavesdropper."""
        vectors = np.column_stack([self.receiver, self.eavesdroppers])
        parts = np.abs(vectors.conj().T @ beams) ** 2
        parts = np.vstack([parts[:1], self.membership @ parts[1:]])
        other = self.noise_share * parts[:, 0] + parts[:, 1:].sum(axis=1)
        other[0] += 1 + powers(self.spread[:, None], beams)[0]
        other[1:] += np.maximum(self.own_noise, _ROUNDING**2)
        return self.message_share * parts[:, 0], other

    def leak(self, beams: Array) -> float:
        """The highest SINR of an eavesdropper, over both slots."""
        return float((np.divide(*self.heard(beams))[1:] + self.first_slot).max(initial=0))

    def rate(self, beams: Array, leak: float | None = None) -> float:
        """The secrecy rate in bit/s/Hz against the SINR `leak`. It can be negative."""
        sinr = np.divide(*self.heard(beams))
        if leak is None:
            leak = (sinr[1:] + self.first_slot).max(initial=0)
        return float(secrecy_margin(self.scenario, sinr[0], leak))

    def rate_for(self, error: float) -> float:
        """The secrecy rate at which (1 + leak) / (1 + SINR) is `error`, or 0 if that is more."""
        return max(0.0, -math.log2(error) / self.scenario.slots)

    def silence(self) -> Array:
        """Beams that forward nothing, and feed the harvester with AN."""
        an = self.harvest_beam * (self.demand > 0)
        beams = np.column_stack([np.zeros_like(an), an])
        return np.asarray(beams / math.sqrt(max(1, self.load(beams))))

    def weights(self, beams: Array) -> tuple[Array, Array]:
        """W and the AN weights."""
        sent = self.basis @ beams * math.sqrt(self.scenario.power.relay_mw)
        return np.outer(sent[:, 0], self.combiner), np.ascontiguousarray(sent[:, 1:])

    def beams(self, W: Array, an_weights: Array) -> Array:
        """The inverse of `weights`, less any part of them that serves no one."""
        message = W @ self.combiner.conj() / np.vdot(self.combiner, self.combiner)
        sent = np.column_stack([message, an_weights])
        return np.asarray(self.basis.conj().T @ sent / math.sqrt(self.scenario.power.relay_mw))


def powers(vectors: Array, beams: Array) -> FloatArray:
    """The power that all the beams together carry along each column of `vectors`."""
    return np.asarray((np.abs(vectors.conj().T @ beams) ** 2).sum(axis=1))


def forwarding(scenario: Scenario) -> tuple[Array, float, float]:
    """The row of W that gives a signal of unit power, and its shares of message and noise.

    It is matched to the source, with a null on the receiver if the receiver jams the first slot.
    """
    heard = source = source_gains(scenario)
    jammer = unit(jamming_gains(scenario))
    if jammer.any():
        heard = source - jammer * np.vdot(jammer, source)
        if np.linalg.norm(heard) <= NEGLIGIBLE * np.linalg.norm(source):
            raise InfeasibleError(
                f"{scenario.origin}: first_hop.jam_dbm: the array cannot tell the source from the "
                "receiver, so a null on the jamming would remove the message too. Move one of "
                "them, or remove jam_dbm."
            )
    message_mw = float(np.vdot(heard, heard).real)
    noise_mw = scenario.relay_noise_mw
    total_mw = message_mw + noise_mw
    return unit(heard).conj() / math.sqrt(total_mw), message_mw / total_mw, noise_mw / total_mw


def reduce(
    scenario: Scenario,
    roots: Sequence[Array] | None = None,
    groups: Array | None = None,
    movement_deg: float = 0.0,
    feed_harvester: bool = True,
) -> Problem:
    """The problem against eavesdroppers with covariances R R^H, by default the scenario's own.

    `groups` has the channels of eavesdroppers that collude, shape (groups, N, members).
    """
    scale = math.sqrt(scenario.power.relay_mw / scenario.power.noise_mw)
    if roots is None:
        nodes = scenario.untrusted_nodes
        roots = [math.sqrt(node.antennas) * covariance_root(scenario, node) for node in nodes]
    combiner, message_share, noise_share = forwarding(scenario)
    receiver = scale * channel(scenario, scenario.receiver)
    spread = np.zeros_like(receiver)
    if movement_deg:
        spread = scale * movement_deg * _turning(scenario)
    element_limit = element_share(scenario)
    harvest = harvest_of(scenario) if feed_harvester else Harvest(receiver)
    harvester = unit(harvest.channel)

    # A line's plane waves equal their conjugates reversed, so h -> Re h + Im h is unitary on them.
    # The programs are then real, at a quarter of the work.
    vectors = receiver, spread, harvester, *roots
    real = not element_limit and _is_symmetric(np.column_stack(vectors))
    real = real and (groups is None or _is_symmetric(np.hstack([*groups])))
    if real:
        receiver, spread, harvester, *roots = (h.real + h.imag for h in vectors)
    roots = [_compressed(scale * root) for root in roots]
    eavesdroppers = np.hstack([np.empty((len(receiver), 0), receiver.dtype), *roots])
    owners = np.repeat(np.arange(len(roots)), [root.shape[1] for root in roots])
    membership = (np.arange(len(roots))[:, None] == owners).astype(float)
    axes = _principal_axes(eavesdroppers, membership)
    if groups is not None:
        groups = scale * (groups.real + groups.imag if real else groups)
        everyone = np.hstack([eavesdroppers, *groups])
        axes = _principal_axes(everyone, np.eye(everyone.shape[1]))
    spanning = np.column_stack([axes, receiver, harvester])
    if movement_deg:
        spanning = np.column_stack([spanning, spread])
    basis = np.linalg.qr(spanning, mode="complete" if element_limit else "reduced")[0]
    project = basis.conj().T
    if real:
        basis = (0.5 + 0.5j) * basis + (0.5 - 0.5j) * basis[::-1]
    return Problem(
        scenario,
        basis,
        combiner,
        message_share=message_share,
        noise_share=noise_share,
        receiver=project @ receiver,
        spread=project @ spread,
        harvester=project @ harvester,
        demand=harvest.demand,
        overdrive=harvest.overdrive,
        eavesdroppers=project @ eavesdroppers,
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


def _is_symmetric(columns: Array) -> bool:
    """Whether each column equals its conjugate, reversed."""
    differences = np.abs(columns - columns[::-1].conj()).max(axis=0)
    return bool(np.all(differences <= _SYMMETRIC * np.abs(columns).max(axis=0)))


def _turning(scenario: Scenario) -> Array:
    """The change of the receiver's channel per degree, less the part that its pilots follow."""
    node = scenario.receiver
    ends_deg = [within_response(scenario, node.angle_deg + side * _STEP_DEG) for side in (-1, 1)]
    before, after = channels(scenario, ends_deg, node.distance_m)
    change = (after - before) / (np.ptp(ends_deg) or 1)
    along = unit(channel(scenario, node))
    return np.asarray(change - along * np.vdot(along, change))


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
        narrow = root @ mixes
        if np.linalg.norm(root - narrow @ mixes.conj().T) <= floor:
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


def _principal_axes(eavesdroppers: Array, membership: FloatArray) -> Array:
    """Their principal axes, strongest first. In these the solver's equations scale well."""
    norms = np.sqrt(1 + membership @ (np.abs(eavesdroppers) ** 2).sum(axis=0))
    axes, amplitudes, _ = np.linalg.svd(eavesdroppers / (norms @ membership), full_matrices=False)
    floor = NEGLIGIBLE * min(amplitudes.max(initial=0), 1 / norms.max(initial=1))
    return np.asarray(axes[:, amplitudes > max(floor, _ROUNDING)])


def unit(vector: Array) -> Array:
    return np.asarray(vector / (np.linalg.norm(vector) or 1))
