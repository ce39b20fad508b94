"""The file's blocks, from the encoder through the source, the relay and the air to each node."""

from collections.abc import Iterable, Sequence

import numpy as np

from dmrelay._errors import DeviceError
from dmrelay._phy.coding.wiretap import fresh_bits
from dmrelay._phy.equaliser import PilotEqualiser
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import Reception
from dmrelay._relay.relay import pilot_boost
from dmrelay._relay.source import overheard
from dmrelay._results.node import NodePoint
from dmrelay._results.run import Run
from dmrelay._units import Samples
from dmrelay._workflows.measuring.batches import node_probe
from dmrelay._workflows.measuring.link import Link, Probe
from dmrelay._workflows.measuring.progress import StagedProgress
from dmrelay._workflows.send.plan import Plan

SENDING = "Sending"
_REMEDY = "Restart the radios, update their firmware, and check any trigger wire."
_STOPPED = "The part of the file sent so far MAY HAVE LEAKED. The rest was not sent."


class Transfer:
    """Sends blocks to the first of `nodes`, the receiver, and lets the others listen.

    A frame's waveform is made once. Whenever it is played again it has the same AN, since the
    mean of two frames with different AN would hold the same message in half the noise.
    """

    def __init__(
        self, run: Run, link: Link, plan: Plan, nodes: Sequence[NodePoint], progress: StagedProgress
    ) -> None:
        self.lost_frames = 0
        self.resent_frames = 0
        self.replayed_frames = 0
        self._link = link
        self._plan = plan
        self._nodes = nodes
        self._progress = progress
        self._played = 0
        self._positions = [node_probe(run, link.bench, node) for node in nodes]
        angles_deg = [position.place.angle_deg for position in self._positions]
        self._audiences = _audiences(angles_deg, link.bench.facts.probes)

    def carry(self, symbols: Samples) -> Samples:
        """Send one block, and return one row for each node. A lost frame leaves zeros."""
        self._check_steady()
        layout = self._plan.layout
        frames = self._plan.frames
        bits = layout.modulation.decide(symbols)
        bits = np.append(bits, fresh_bits(frames * layout.bits - len(bits)))
        numbered = enumerate(map(self._link.waveform, bits.reshape(frames, -1)))
        batches: Iterable[list[tuple[int, Samples]]] = ([each] for each in numbered)
        if self._link.bench.facts.turntable:  # it moves once for all of the block's frames
            batches = [list(numbered)]

        heard = np.zeros((len(self._nodes), frames, layout.payload_symbols), np.complex64)
        equalisers = [PilotEqualiser(pilot_boost(self._link.model)) for _ in self._nodes]
        for batch in batches:
            for audience in self._audiences:
                for frame, waveform in batch:
                    for node, reception in self._play(waveform, audience).items():
                        heard[node, frame] = equalisers[node].equalise(reception)

        rows = heard.reshape(len(heard), -1)[:, : len(symbols)]
        for row, listener in zip(rows, self._nodes, strict=True):
            _add_first_slot(row, symbols, listener)
        return rows

    def _check_steady(self) -> None:
        """Refuse a bench on which a block may not meet the beam that was measured."""
        bench = self._link.bench
        findings = list(bench.check_drift())
        if bench.faults().port_swaps:
            findings.append(
                "Now and then the relay's outputs swap ports or a board slips, which sends a frame "
                f"on another beam. {_REMEDY}"
            )
        if findings:
            outcome = _STOPPED if self._played else "Nothing of the file was sent."
            raise DeviceError(" ".join([*findings, outcome]))

    def _play(self, waveform: Samples, audience: Sequence[int]) -> dict[int, Reception]:
        """What each of these nodes received, if it found the frame."""
        positions = [self._positions[node] for node in audience]
        probes = [Probe(position.place, boost=position.boost) for position in positions]
        heard, faults = self._link.play(waveform, probes)
        if faults.port_swaps or faults.recalibrations:
            raise DeviceError(
                "a frame went out on another beam, because the relay's outputs swapped ports, a "
                f"board slipped or the calibration no longer held. {_REMEDY} {_STOPPED}"
            )
        receptions = {}
        for node, each in zip(audience, heard, strict=True):
            # Noise that software adds to a probe's samples hides nothing from a real eavesdropper.
            reception = each.own_reception() if node else each.reception
            if reception:
                receptions[node] = reception

        self.resent_frames += faults.resent_frames
        if 0 in audience and 0 not in receptions:
            self.lost_frames += 1
        if 0 not in audience and self._link.bench.facts.radiates:
            self.replayed_frames += 1
        self._played += 1
        plays = self._plan.blocks * self._plan.frames * len(self._audiences)
        self._progress(SENDING, self._played, plays)
        return receptions


def _audiences(angles_deg: Sequence[float], probes: int) -> list[list[int]]:
    """The nodes that hear each play of a frame, if this many angles can hear one.

    >>> _audiences([90, 60, 110, 60], 2)
    [[0, 1, 3], [2]]
    """
    distinct_deg = list(dict.fromkeys(angles_deg))
    audiences: list[list[int]] = [[] for _ in distinct_deg[::probes]]
    for node, angle_deg in enumerate(angles_deg):
        audiences[distinct_deg.index(angle_deg) // probes].append(node)
    return audiences


def _add_first_slot(relayed: Samples, sent: Samples, node: NodePoint) -> None:
    """Let an eavesdropper hear the source too, by maximum-ratio combining in place."""
    slot = node.first_slot
    if not (slot and node.heard):
        return
    secret = Keystream.secret()
    first = overheard(sent, slot.source_snr, slot.jamming_snr**0.5, secret, secret)
    first_weight = slot.source_snr**0.5 / (1 + slot.jamming_snr)
    second_weight = node.heard.message_mw / node.heard.interference_mw
    gain = first_weight * slot.source_snr**0.5 + second_weight
    relayed[:] = (first_weight * first + second_weight * relayed) / gain
