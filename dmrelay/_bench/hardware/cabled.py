"""A second hop through cables, with each angle formed in software."""

import math
import time
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import fft

from dmrelay._bench.hardware.capture import (
    FrameCapture,
    interference,
    lost_samples,
    loudest,
    slots_hit,
)
from dmrelay._bench.hardware.preflight import EVEN_SUM_ROW, BenchPlan
from dmrelay._bench.hardware.radios import Radios
from dmrelay._bench.hardware.recovery import CorruptFrameError
from dmrelay._bench.hardware.second_hop import SecondHop
from dmrelay._bench.hardware.sounding import DEAD_DB
from dmrelay._bench.interface import has_channel
from dmrelay._model.channels import channel_of
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.linear import product
from dmrelay._phy.pulse import shape
from dmrelay._phy.receiver import Capture, receive_each
from dmrelay._scenario.places import Place, Places
from dmrelay._units import ComplexArray, FloatArray, Samples, from_db, to_db

_CHANGED_SHARE = 0.02  # a single lost sample changes a tenth


class Cabled(SecondHop):
    """Each output is looped to its own input, and the angle is formed from what was received.

    Elements take turns on the channels. All turns follow each other in one buffer and one capture,
    on one clock, so a single shift by whole samples aligns them, and no phase or gain is fitted.
    """

    in_air = False

    def __init__(self, radios: Radios, plan: BenchPlan) -> None:
        super().__init__(radios, plan)
        self._relay = radios.relay
        self._inputs = radios.receivers["relay"]
        self._channel = channel_of(plan.scenario)
        self._elements = plan.scenario.array.elements
        self._receiver_norm = float(np.linalg.norm(self.expected(plan.scenario.receiver.place)))
        self._lanes = min(self._relay.channels, self._elements)
        self._turns = math.ceil(self._elements / self._lanes)
        turns = f", in {self._turns} turns" if self._turns > 1 else ""
        self.description = (
            f"The elements' signals went through cables{turns}, and each angle was formed in "
            "software from what was received: no antenna took part."
        )
        self._leakage: ComplexArray | None = None
        """What each input hears of each output, against that output's own input."""
        self._soundings: dict[FrameFormat, tuple[Samples, Samples]] = {}

    def reaches(self, place: Place) -> bool:
        return has_channel(self._plan.scenario, place)

    def point(self, places: Sequence[Place]) -> list[Place]:
        return list(places)

    def role_at(self, place: Place) -> str:
        return "relay"

    def carry(
        self, waveform: Samples, layout: FrameFormat, places: Sequence[Place]
    ) -> list[FrameCapture]:
        time_s = time.time()
        heard = self._retries.run(partial(self._loop, self._in_turns(waveform), layout))
        if self._leakage is not None:
            heard = product(heard, np.linalg.inv(self._leakage))
        side_by_side = np.hstack(np.split(heard, self._turns))
        elements = np.ascontiguousarray(side_by_side[:, : self._elements])
        formed = [product(elements, self._weights(place)[None]) for place in places]
        receptions = receive_each([Capture(samples.ravel()) for samples in formed], layout)
        return [FrameCapture(*pair, time_s) for pair in zip(formed, receptions, strict=True)]

    def expected(self, stop: Place) -> ComplexArray:
        if stop.row == EVEN_SUM_ROW:  # the array itself may have no gain from some element
            return np.full(self._elements, self._receiver_norm / self._elements**0.5, complex)
        return self._channel.gains(Places.of([stop])).ravel()

    def noise_gain(self, stop: Place) -> float:
        """The inputs' noise is weighted as the signals are. At the receiver this is 1."""
        return float(np.sum(np.abs(self._weights(stop)) ** 2))

    def cancel_leakage(self, sounding: Samples, layout: FrameFormat) -> None:
        """Send on one output at a time, and measure what leaks to the other inputs."""

        def leaks(lane: int) -> ComplexArray:
            alone = self._in_turns(sounding) * np.eye(self._lanes, dtype=np.float32)[lane]
            heard = self._retries.run(partial(self._loop, alone, layout))
            matches = heard[:, lane].conj() @ heard
            return np.asarray(matches / matches[lane], complex)

        self._leakage = np.column_stack([leaks(lane) for lane in range(self._lanes)])

    @property
    def leakage_db(self) -> float | None:
        """The most that an input hears of another output, once that was measured."""
        if self._leakage is None:
            return None
        return 2 * to_db(float(np.abs(self._leakage - np.eye(self._lanes)).max()))

    def _weights(self, place: Place) -> ComplexArray:
        return self.expected(place) / self._receiver_norm

    def _loop(self, sent: Samples, layout: FrameFormat) -> Samples:
        """What the inputs heard, aligned with `sent`. Raises CorruptFrameError."""
        overlap = layout.preamble_symbols * layout.samples_per_symbol
        with self._relay.sending(sent) as clipped:
            captured = self._inputs.capture(len(sent) + overlap, self._lanes)
        heard = captured[: len(sent)]
        lane = loudest(captured)
        if layout not in self._soundings:
            sounding = self._in_turns(shape(layout.sounding(1.0), layout.samples_per_symbol))
            self._soundings[layout] = sounding.T.conj(), fft.fft(sounding.T).conj()
        in_time, in_frequency = self._soundings[layout]
        spectrum = fft.fft(heard[:, lane])
        lag = int(np.abs(fft.ifft(spectrum * in_frequency)).max(axis=0).argmax())
        # The signal fills a third of the band at most, so the median is about the noise.
        self._check_period(captured, len(sent), np.median(np.abs(spectrum)) ** 2 / len(sent))
        aligned = np.roll(heard, -lag, axis=0)
        for turn in np.split(aligned[:, lane], self._turns):
            slots = turn[layout.first_slot * layout.samples_per_symbol :]
            if slots_hit(slots, layout, clipped):
                raise interference(self._inputs)
        self._check_ports(np.abs(in_time @ aligned))
        return aligned

    def _check_period(self, captured: Samples, period: int, noise_power: float) -> None:
        """With no sample lost, the capture's end repeats its start."""
        again = captured[period:].ravel()
        first = captured[: len(captured) - period].ravel()
        power = float(np.vdot(first, first).real + np.vdot(again, again).real)
        changed = power - 2 * abs(np.vdot(first, again))
        if changed > _CHANGED_SHARE * power + 8 * noise_power * len(again):
            raise lost_samples(self._inputs)

    def _check_ports(self, matches: FloatArray) -> None:
        """Each output, a row of `matches`, is loudest at its own input, unless it is dead."""
        alive = matches.max(axis=1) > from_db(DEAD_DB / 2) * matches.max()
        for into, row in enumerate(matches.T):
            out = int(row.argmax())
            if out != into and alive[out] and matches[out].argmax() == into:
                raise CorruptFrameError(
                    f"the cables are swapped: {self._relay.port(into, 'RX')} hears "
                    f"{self._relay.port(out)}. Loop each output to the input of the same number.",
                    "swapped ports",
                )

    def _in_turns(self, waveform: Samples) -> Samples:
        spare = self._turns * self._lanes - waveform.shape[1]
        return np.vstack(np.hsplit(np.pad(waveform, ((0, 0), (0, spare))), self._turns))
