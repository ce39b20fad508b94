"""One probe's way from captures to a result, for a sweep and for its replay."""

from typing import Any, NamedTuple

import numpy as np

from dmrelay._model.first_slot import both_slots, first_slot
from dmrelay._model.transmission import Powers
from dmrelay._phy.combiner import MvdrCombiner
from dmrelay._phy.count import ErrorCounter
from dmrelay._phy.frame import PAYLOAD_BLOCKS, FrameFormat
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import Reception
from dmrelay._phy.synchronise import Timing
from dmrelay._relay.relay import pilot_boost, sounding_share_mw
from dmrelay._relay.source import overheard, seeded_jamming, source_symbols
from dmrelay._results.node import FirstSlot, NodePoint, ReceivedPowers
from dmrelay._results.point import OwnCounts, Point, Signal, as_parts, sounding_error
from dmrelay._results.positions import NodePosition
from dmrelay._results.run import Run, modelled_gains
from dmrelay._units import Bits, ComplexArray, Samples, from_db
from dmrelay._workflows.measuring.batches import ProbePosition
from dmrelay._workflows.measuring.link import Heard, Probe
from dmrelay._workflows.measuring.recording import Recorder

_LOSSES_IN_A_ROW = 3
_LEVEL_ERROR_SHARE = 1 / 3  # of the verdict's tolerance, which no healthy bench exceeds
_RECEIVER_LOSS_DB = 0.02  # at most; in simulation no other level is in doubt


class Frame(NamedTuple):
    seed: tuple[int, int | str, int]
    """The run's seed, the name of the batches that hear the frame, and its number."""
    bits: Bits


def frame_of(seed: int, batch: int | str, number: int, layout: FrameFormat) -> Frame:
    """The message of one frame to one batch of probes. No two frames carry the same."""
    bits = Keystream.seeded(seed, "bits", batch, number).bits(layout.bits)
    return Frame((seed, batch, number), bits)


class ProbeAccumulator:
    """Takes frames until the probe has its bits or its errors, or has lost its lock."""

    def __init__(self, run: Run, layout: FrameFormat, position: ProbePosition) -> None:
        self.position = position
        self.recorder: Recorder | None = None
        self.reported_angle_deg = position.place.angle_deg
        self.excess_noise = 1.0
        """The noise in the captures, over a node's. A radio's own may be more."""
        self._run = run
        boost = pilot_boost(run.model)
        self._counter = ErrorCounter(boost)
        self._own_counter = ErrorCounter(boost)
        self._both_slots = MvdrCombiner(layout.modulation, run.settings.bits)
        self._lost_frames = 0
        self._losses_in_a_row = 0
        self._timing: Timing | None = None
        node = position.node
        self._hears_source = bool(node and node.roles and run.scenario.first_hop)
        self._source_snr = 0.0
        self._jamming_snr = 0.0
        if node and self._hears_source:
            snrs = first_slot(run.scenario, node.angle_deg, node.distance_m)
            self._source_snr, self._jamming_snr = node.antenna_gain * np.array(snrs)

    def probe(self, frame: Frame) -> Probe:
        """The probe that is to hear this frame."""
        seed, _, number = frame.seed
        position = self.position
        name = f"node {position.index}" if position.node else str(position.index)
        return Probe(position.place, Keystream.seeded(seed, "probe", name, number), position.boost)

    def hear(self, heard: Heard, frame: Frame) -> Reception | None:
        """Count and record a frame. Return it if a colluder would have these very samples."""
        self.reported_angle_deg = heard.reported_angle_deg
        self.excess_noise = round(heard.noise_mw / self._run.probe_noise_mw, 9)  # stored in dBm
        own = heard.own and heard.reception and heard.own_reception()
        if own:
            self._own_counter.add(own, frame.bits, self._run.settings.bits - self._own_counter.bits)
        self.count(heard.reception, frame)
        if self.recorder:
            self.recorder.add_capture(heard.capture)
            if self.done:
                self.recorder.finish()
        # Noise that the colluders would not have cannot be taken out of their samples.
        return heard.reception if self.position.colludes and self.excess_noise == 1 else None

    def count(self, reception: Reception | None, frame: Frame) -> None:
        if reception is None:
            self._lost_frames += 1
            self._losses_in_a_row += 1
            return
        if self._hears_source and not self._run.record.on_radios:
            first = self._simulated_first_slot(reception, frame)
            self._both_slots.add([first, reception.payload], frame.bits)
        self._losses_in_a_row = 0
        self._timing = reception.timing
        self._counter.add(reception, frame.bits, self._run.settings.bits - self._counter.bits)

    @property
    def done(self) -> bool:
        settings = self._run.settings
        return (
            self._losses_in_a_row >= _LOSSES_IN_A_ROW
            or self._counter.bits >= settings.bits
            or self._counter.errors >= (settings.stop_errors or np.inf)
        )

    @property
    def share_left(self) -> float:
        return 1 - self._counter.bits / self._run.settings.bits

    def result(self) -> Point:
        """The counts so far. Before any frame, it is the row of a place that is out of reach."""
        run = self._run
        place = self.position.place
        own = self._own_counter
        counts: dict[str, Any] = {
            "reported_angle_deg": self.reported_angle_deg,
            "bits": self._counter.bits,
            "errors": self._counter.errors,
            "lost_frames": self._lost_frames,
            "signal": None,
            "modulation": run.scenario.waveform.modulation,
            "sinr_model": self._modelled_sinr(),
        }
        if self._timing and not self._losses_in_a_row:
            counts["signal"] = self._signal(self._timing)
            if own.bits:
                counts["own"] = OwnCounts(bits=own.bits, errors=own.errors, sinr=own.sinr)
        if self.position.node:
            return self._node_point(self.position.node, counts)
        if counts["signal"] and not run.record.knows(self.reported_angle_deg):
            counts["sinr_model"] = self._sounded_powers().sinr(run.probe_noise_mw)
        return Point(angle_deg=place.angle_deg, row=place.row, **counts)

    def _node_point(self, node: NodePosition, counts: dict[str, Any]) -> NodePoint:
        run = self._run
        counter = self._counter
        scale = from_db(-self.position.boost_db)
        heard = None
        if counts["signal"]:
            heard = ReceivedPowers(
                message_mw=counter.message_power * scale,
                interference_mw=counter.interference_power * scale,
                noise_mw=run.probe_noise_mw * self.excess_noise * scale,
                boost_db=self.position.boost_db,
            )
        if heard and self._hears_source:
            counts["first_slot"] = self._first_slot(scale)
            counts["errors"] = self._both_slots.errors
        level_error_db = _RECEIVER_LOSS_DB
        if run.record.on_radios:
            level_error_db = run.record.tolerance_db * _LEVEL_ERROR_SHARE
        point = NodePoint(
            **dict(node),
            **counts,
            heard=heard,
            reached=bool(counter.bits or self._lost_frames),
            noise_mw=run.probe_noise_mw,
            level_error_db=level_error_db,
        )
        return point if point.status == "ok" else point.model_copy(update={"bits": 0, "errors": 0})

    def _modelled_sinr(self) -> float:
        """Over both slots, of which the first is empty for whoever does not hear the source."""
        run = self._run
        [gains] = modelled_gains(run, self.position.place, [self.reported_angle_deg])
        powers = run.model.sent.powers(gains * self.position.gain**0.5)
        rest_mw = powers.an_mw + powers.forwarded_noise_mw + run.probe_noise_mw
        message = powers.message_mw / rest_mw
        jamming = powers.jamming_mw / rest_mw
        return float(both_slots(*np.array([self._source_snr, self._jamming_snr, message, jamming])))

    def _first_slot(self, scale: float) -> FirstSlot:
        powers = self._sounded_powers()
        counted = self._both_slots.symbols and not self.position.boost_db
        return FirstSlot(
            source_snr=self._source_snr,
            jamming_snr=self._jamming_snr,
            forwarded_jamming_mw=scale * powers.jamming_mw,
            other_interference_mw=scale * (powers.an_mw + powers.forwarded_noise_mw),
            counted_sinr=self._both_slots.sinr if counted else None,
        )

    def _simulated_first_slot(self, relayed: Reception, frame: Frame) -> Samples:
        """The source's payload as the node hears it, in the shape of `relayed.payload`.

        Moving by a wavelength gives an eavesdropper any phase between the source and the jamming,
        so it gets the one at which it can cancel most of the jamming that the relay forwards.
        """
        layout = relayed.layout
        model = self._run.model
        message = relayed.sounded @ model.message_beam
        forwarded = relayed.sounded @ model.sent.jamming
        jamming_gain = -np.exp(1j * np.angle(forwarded * message.conj())) * self._jamming_snr**0.5
        noise = Keystream.seeded(*frame.seed, "first slot", self.position.index)
        symbols = source_symbols(layout, frame.bits)
        jamming = seeded_jamming(frame.seed)
        heard = overheard(symbols, self._source_snr, complex(jamming_gain), jamming, noise)
        return heard.reshape(layout.slots, -1, layout.block)[:, 1:]

    def _gains(self) -> ComplexArray:
        return np.asarray(self._counter.sounded / np.sqrt(sounding_share_mw(self._run.scenario)))

    def _sounded_powers(self) -> Powers:
        return self._run.model.sent.powers(self._gains())

    def _signal(self, timing: Timing) -> Signal:
        counter = self._counter
        sounding_symbols = counter.symbols / PAYLOAD_BLOCKS
        return Signal(
            sinr=counter.sinr,
            sinr_sounded=self._sounded_powers().sinr(counter.noise_power),
            symbols=counter.symbols,
            pilot_error_power=counter.pilot_error_power,
            carrier_offset_symbol_rates=timing.carrier_symbol_rates,
            clock_offset_ppm=timing.clock_error * 1e6,
            gains=as_parts(self._gains()),
            gain_error=sounding_error(self._run.scenario, counter.noise_power, sounding_symbols),
            noise_mw=counter.noise_power,
            constellation=as_parts(counter.constellation.astype(complex).round(3)),
        )
