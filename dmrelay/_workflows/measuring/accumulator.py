"""One probe's way from captures to a result, for a sweep and for its replay."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dmrelay._model.channels import within_response
from dmrelay._model.first_slot import both_slots, first_slot
from dmrelay._model.transmission import Powers
from dmrelay._phy.count import ErrorCounter
from dmrelay._phy.frame import PAYLOAD_BLOCKS, FrameFormat
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import Reception
from dmrelay._relay.relay import pilot_boost, sounding_share_mw
from dmrelay._relay.source import seeded_jamming
from dmrelay._results.agreement import sounding_error
from dmrelay._results.collusion import MvdrCombiner
from dmrelay._results.node import FirstSlot, NodePoint, ReceivedPowers
from dmrelay._results.point import Point, Signal, as_parts
from dmrelay._results.positions import NodePosition
from dmrelay._results.run import Run
from dmrelay._units import NOISELESS_GAIN, Bits, ComplexArray, from_db
from dmrelay._workflows.measuring.first_slot import overhear

_LOSSES_IN_A_ROW = 3
_LEVEL_ERROR_SHARE = 1 / 3  # of the verdict's tolerance, which no healthy bench exceeds
_RECEIVER_LOSS_DB = 0.02  # at most; in simulation no other level is in doubt


def frame_bits(seed: int, batch: int | str, frame: int, layout: FrameFormat) -> Bits:
    """The message of one frame to one batch of probes. No two frames carry the same."""
    return Keystream.seeded(seed, "bits", batch, frame).bits(layout.bits)


class ProbeAccumulator:
    """Takes captures until the probe has its bits or its errors, or has lost its lock."""

    def __init__(self, run: Run, layout: FrameFormat, node: NodePosition | None = None) -> None:
        self.counter = ErrorCounter(pilot_boost(run.model))
        self._run, self._layout, self._settings, self._node = run, layout, run.settings, node
        self._lost_frames = self._losses_in_a_row = 0
        self._carrier_symbol_rates = self._clock_error = 0.0
        self._both_slots = None
        if node and node.roles and run.scenario.first_hop and not run.record.on_radios:
            self._both_slots = MvdrCombiner(layout.modulation, run.settings.bits)

    def count(self, reception: Reception | None, sent: Bits, frame: Sequence[int | str]) -> None:
        """Count one frame. `frame` is its batch's name and its number."""
        if reception is None:
            self._lost_frames += 1
            self._losses_in_a_row += 1
            return
        if self._both_slots and self._node:
            run, seed = self._run, (self._settings.seed, *frame)
            noise = Keystream.seeded(*seed, "first slot", run.record.index_of(self._node))
            first = overhear(run.model, self._node, sent, reception, seeded_jamming(seed), noise)
            self._both_slots.add([first, reception.payload], sent)
        self._losses_in_a_row = 0
        self._carrier_symbol_rates = reception.timing.carrier_symbol_rates
        self._clock_error = reception.timing.clock_error
        self.counter.add(reception, sent, self._settings.bits - self.counter.bits)

    @property
    def done(self) -> bool:
        return (
            self._losses_in_a_row >= _LOSSES_IN_A_ROW
            or self.counter.bits >= self._settings.bits
            or self.counter.errors >= (self._settings.stop_errors or np.inf)
        )

    def point(self, angle_deg: float, reported_angle_deg: float) -> Point:
        run, counts = self._run, self._counts()
        powers = run.model.powers_at(within_response(run.scenario, reported_angle_deg))
        adaptation = run.record.adaptation
        if adaptation and counts["signal"] and not adaptation.covers(reported_angle_deg):
            powers = self._sounded_powers()  # these frames are the table's sounding here
        return Point(
            angle_deg=angle_deg,
            reported_angle_deg=reported_angle_deg,
            sinr_model=float(powers.sinr(run.probe_noise_mw)[0]),
            modulation=run.scenario.waveform.modulation,
            **counts,
        )

    def node(self, reported_angle_deg: float, boost_db: float, excess_noise: float) -> NodePoint:
        """The captures held `excess_noise` times the node's noise, and `boost_db` more signal."""
        assert self._node
        counts, counter, scale = self._counts(), self.counter, from_db(-boost_db)
        heard = counts["signal"] and ReceivedPowers(
            message_mw=counter.message_power * scale,
            interference_mw=counter.interference_power * scale,
            noise_mw=self._run.probe_noise_mw * excess_noise * scale,
            boost_db=boost_db,
        )
        if heard and self._node.roles and self._run.scenario.first_hop:
            both = self._both_slots.result() if self._both_slots and not boost_db else None
            counts["first_slot"] = self._first_slot(self._node, scale, both.sinr if both else None)
            counts["errors"] = both.errors if both else 0
        node = _row(self._run, self._node, reported_angle_deg, heard=heard, **counts)
        return node if node.status == "ok" else node.model_copy(update={"bits": 0, "errors": 0})

    def _first_slot(self, node: NodePosition, scale: float, counted: float | None) -> FirstSlot:
        source_snr, jamming_snr = first_slot(self._run.scenario, node.angle_deg, node.distance_m)
        powers = self._sounded_powers()
        return FirstSlot(
            source_snr=float(source_snr),
            jamming_snr=float(jamming_snr),
            forwarded_jamming_mw=scale * powers.jamming_mw[0],
            other_interference_mw=scale * (powers.an_mw + powers.forwarded_noise_mw)[0],
            counted_sinr=counted,
        )

    def _gains(self) -> ComplexArray:
        return np.asarray(self.counter.sounded / np.sqrt(sounding_share_mw(self._run.scenario)))

    def _sounded_powers(self) -> Powers:
        return self._run.model.powers(self._gains().conj()[None])

    def _counts(self) -> dict[str, Any]:
        return {
            "bits": self.counter.bits,
            "errors": self.counter.errors,
            "lost_frames": self._lost_frames,
            "signal": None if self._losses_in_a_row else self._signal(),
        }

    def _signal(self) -> Signal:
        counter, model = self.counter, self._run.model
        return Signal(
            sinr=counter.sinr,
            sinr_sounded=float(self._sounded_powers().sinr(counter.noise_power)[0]),
            symbols=counter.symbols,
            pilot_error_power=counter.pilot_error_power,
            carrier_offset_symbol_rates=self._carrier_symbol_rates,
            clock_offset_ppm=self._clock_error * 1e6,
            gains=as_parts(self._gains()),
            gain_error=sounding_error(
                model.scenario, counter.noise_power, counter.symbols / PAYLOAD_BLOCKS
            ),
            noise_mw=counter.noise_power,
            constellation=as_parts(counter.constellation.astype(complex).round(3)),
        )


def unreached(run: Run, position: NodePosition) -> NodePoint:
    """The row of a node that no probe can be put at."""
    nothing = {"bits": 0, "errors": 0, "lost_frames": 0, "signal": None, "heard": None}
    return _row(run, position, position.angle_deg, reached=False, **nothing)


def _row(run: Run, node: NodePosition, reported_angle_deg: float, **measured: Any) -> NodePoint:
    level_error_db = run.record.tolerance_db * _LEVEL_ERROR_SHARE
    return NodePoint(
        **{name: getattr(node, name) for name in NodePosition.model_fields},
        reported_angle_deg=reported_angle_deg,
        sinr_model=_modelled_sinr(run, node, within_response(run.scenario, reported_angle_deg)),
        modulation=run.scenario.waveform.modulation,
        noise_mw=run.probe_noise_mw,
        level_error_db=level_error_db if run.record.on_radios else _RECEIVER_LOSS_DB,
        **measured,
    )


def _modelled_sinr(run: Run, node: NodePosition, angle_deg: float) -> float:
    powers = run.model.powers_at(angle_deg, None if node.noiseless else node.distance_m)
    noise_mw = run.probe_noise_mw / (NOISELESS_GAIN if node.noiseless else 1)
    rest_mw = powers.an_mw + powers.forwarded_noise_mw + noise_mw
    s1, j1 = first_slot(run.scenario, node.angle_deg, node.distance_m)
    s2, j2 = powers.message_mw / rest_mw, powers.jamming_mw / rest_mw
    return float((both_slots(s1, j1, s2, j2) if node.roles else s2 / (1 + j2))[0])
