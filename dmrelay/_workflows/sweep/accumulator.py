"""One probe's way from captures to a result, for a sweep and for its replay."""

from typing import Any

import numpy as np

from dmrelay._model.channels import within_response
from dmrelay._phy.count import ErrorCounter
from dmrelay._phy.frame import PAYLOAD_BLOCKS, FrameFormat
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import Reception
from dmrelay._relay.relay import pilot_boost, sounding_share_mw
from dmrelay._results.agreement import sounding_error
from dmrelay._results.node import NodePoint, ReceivedPowers
from dmrelay._results.point import Point, Signal, as_parts
from dmrelay._results.positions import NodePosition
from dmrelay._results.run import Run
from dmrelay._units import Bits, from_db

_LOSSES_IN_A_ROW = 3
_LEVEL_ERROR_SHARE = 1 / 3  # of the verdict's tolerance, which no healthy bench exceeds
_RECEIVER_LOSS_DB = 0.02  # at most; in simulation no other level is in doubt


def frame_bits(seed: int, group: int | str, frame: int, layout: FrameFormat) -> Bits:
    """The message of one frame to one group of probes. No two frames carry the same."""
    return Keystream.seeded(seed, "bits", group, frame).bits(layout.bits)


class ProbeAccumulator:
    """Takes captures until the probe has its bits or its errors, or has lost its lock."""

    def __init__(self, run: Run, layout: FrameFormat) -> None:
        self.counter = ErrorCounter(pilot_boost(run.model))
        self._run, self._layout, self._settings = run, layout, run.settings
        self._lost_frames = self._losses_in_a_row = 0
        self._carrier_symbol_rates = self._clock_error = 0.0

    def count(self, reception: Reception | None, sent: Bits) -> None:
        if reception is None:
            self._lost_frames += 1
            self._losses_in_a_row += 1
            return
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
        return Point(
            angle_deg=angle_deg,
            **_expected(self._run, reported_angle_deg, None),
            **self._counts(),
        )

    def node(
        self,
        position: NodePosition,
        reported_angle_deg: float,
        boost_db: float,
        excess_noise: float,
    ) -> NodePoint:
        """The captures held `excess_noise` times the node's noise, and `boost_db` more signal."""
        counts, counter, scale = self._counts(), self.counter, from_db(-boost_db)
        heard = counts["signal"] and ReceivedPowers(
            message_mw=counter.message_power * scale,
            interference_mw=counter.interference_power * scale,
            noise_mw=self._run.probe_noise_mw * excess_noise * scale,
            boost_db=boost_db,
        )
        node = _node(self._run, position, reported_angle_deg, heard=heard, **counts)
        return node if node.status == "ok" else node.model_copy(update={"bits": 0, "errors": 0})

    def _counts(self) -> dict[str, Any]:
        return {
            "bits": self.counter.bits,
            "errors": self.counter.errors,
            "lost_frames": self._lost_frames,
            "signal": None if self._losses_in_a_row else self._signal(),
        }

    def _signal(self) -> Signal:
        counter, model = self.counter, self._run.model
        gains = counter.sounded / np.sqrt(sounding_share_mw(model.scenario))
        return Signal(
            sinr=counter.sinr,
            sinr_sounded=float(model.powers(gains.conj()[None]).sinr(counter.noise_power)[0]),
            symbols=counter.symbols,
            pilot_error_power=counter.pilot_error_power,
            carrier_offset_symbol_rates=self._carrier_symbol_rates,
            clock_offset_ppm=self._clock_error * 1e6,
            gains=as_parts(gains),
            gain_error=sounding_error(
                model.scenario, counter.noise_power, counter.symbols / PAYLOAD_BLOCKS
            ),
            noise_mw=counter.noise_power,
            constellation=as_parts(counter.constellation.astype(complex).round(3)),
        )


def unreached(run: Run, position: NodePosition) -> NodePoint:
    """The row of a node that no probe can be put at."""
    nothing = {"bits": 0, "errors": 0, "lost_frames": 0, "signal": None, "heard": None}
    return _node(run, position, position.angle_deg, reached=False, **nothing)


def _node(
    run: Run, position: NodePosition, reported_angle_deg: float, **measured: Any
) -> NodePoint:
    return NodePoint(
        **{name: getattr(position, name) for name in NodePosition.model_fields},
        **_expected(run, reported_angle_deg, position.distance_m),
        noise_mw=run.probe_noise_mw,
        level_error_db=run.record.tolerance_db * _LEVEL_ERROR_SHARE
        if run.record.on_radios
        else _RECEIVER_LOSS_DB,
        **measured,
    )


def _expected(run: Run, reported_angle_deg: float, distance_m: float | None) -> dict[str, Any]:
    powers = run.model.powers_at(within_response(run.scenario, reported_angle_deg), distance_m)
    return {
        "reported_angle_deg": reported_angle_deg,
        "sinr_model": float(powers.sinr(run.probe_noise_mw)[0]),
        "modulation": run.scenario.waveform.modulation,
    }
