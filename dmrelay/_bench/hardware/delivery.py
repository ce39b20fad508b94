"""Sending a frame again until its soundings show that it left on the intended beam."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dmrelay._bench.hardware.boards import BoardArrivals
from dmrelay._bench.hardware.capture import FrameCapture
from dmrelay._bench.hardware.port_swap import PortSwapDetector
from dmrelay._bench.hardware.recovery import LostAlignmentError
from dmrelay._bench.hardware.retries import ATTEMPTS, Cause, Retries
from dmrelay._bench.hardware.second_hop import SecondHop
from dmrelay._bench.hardware.sounding import expected_gains
from dmrelay._errors import DeviceError
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.receiver import Reception
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, Samples

_LASTING_SLIPS = 6


class Delivery:
    """All probes hear one buffer, so the soundings of the first that locks are checked."""

    def __init__(
        self,
        hop: SecondHop,
        array: Scenario,
        retries: Retries,
        boards: int,
        sound_reference: Callable[[], tuple[float, list[Reception]]],
    ) -> None:
        """`sound_reference` gives the calibration's angle, and a few soundings from there."""
        self._hop, self._array, self._retries, self._boards = hop, array, retries, boards
        self._sound_reference = sound_reference
        self.moving_deg: float | None = None
        """A fixed probe that is carried around, so that its soundings cannot be checked."""
        self._watched_deg: float | None = None
        self.forget()

    def forget(self, *, aligned: bool = False) -> None:
        """Learn the channel anew. Once a calibration has `aligned` the boards, none may slip."""
        cause: Cause = "slipped board" if self._boards > 1 else "swapped ports"
        self._swaps, self._aligned = PortSwapDetector(self._retries, cause), aligned
        self._usual: dict[float, BoardArrivals] = {}
        self._slips: list[BoardArrivals] = []

    def expect_change(self, factors: ComplexArray) -> None:
        """Each element's gain is about to be multiplied by its factor."""
        self._swaps.restart(factors)

    def watch(self, angle_deg: float) -> None:
        """The next frames are heard from this angle."""
        before_deg = angle_deg if self._watched_deg is None else self._watched_deg
        before, after = (expected_gains(self._array, each) for each in (before_deg, angle_deg))
        self.expect_change(np.divide(after, before, out=np.ones_like(after), where=before != 0))
        self._watched_deg = angle_deg

    def send(
        self,
        waveform: Samples,
        layout: FrameFormat,
        angles_deg: Sequence[float],
        sound_again: Callable[[float], Reception | None],
    ) -> list[FrameCapture]:
        """One capture for each angle. `sound_again` is for a frame whose sounding is in doubt."""

        def poll(angle_deg: float) -> Reception | None:
            for _ in range(ATTEMPTS):
                reception = sound_again(angle_deg)
                if not (reception and self._slipped(reception, angle_deg)):
                    break
            return reception

        for _ in range(ATTEMPTS):
            captures = self._hop.carry(waveform, layout, angles_deg)
            witnesses = [
                (angle_deg, capture.reception)
                for angle_deg, capture in zip(angles_deg, captures, strict=True)
                if capture.reception and angle_deg != self.moving_deg
            ]
            if not (witnesses and self._hop.in_air):  # on cables each input shows its own output
                return captures
            angle_deg, reception = witnesses[0]
            if angle_deg != self._watched_deg:
                self.watch(angle_deg)
            if self._slipped(reception, angle_deg):
                continue
            if self._swaps.accepts(reception, partial(poll, angle_deg)):
                return captures
        raise DeviceError(
            f"the relay: {ATTEMPTS} frames in a row sounded unlike the soundings between them. "
            "Its outputs may swap ports in long buffers: restart it, and update its firmware."
        )

    def _slipped(self, reception: Reception, angle_deg: float) -> bool:
        if self._boards == 1 or not self._aligned:
            return False
        arrivals = BoardArrivals.heard_in(reception)
        usual = self._usual.get(angle_deg) or BoardArrivals.of(
            expected_gains(self._array, angle_deg)
        )
        if not (board := arrivals.slipped_board(usual)):
            self._slips = []
            return False
        self._slips.append(arrivals)
        self._retries.counts["slipped board"] += 1
        if len(self._slips) == _LASTING_SLIPS:
            slips, self._slips = self._slips, []
            reference_deg, middle = self._require_in_step(board), BoardArrivals.median(slips)
            # An echo is the same in every frame, and was calibrated away at the reference.
            if angle_deg != reference_deg and not any(s.slipped_board(middle) for s in slips):
                self._usual[angle_deg] = middle
                self._retries.counts -= Counter({"slipped board": len(slips)})
        return True

    def _require_in_step(self, board: int) -> float:
        """Check the boards at the calibration's angle, where no echo misleads. Return it."""
        reference_deg, receptions = self._sound_reference()
        usual = BoardArrivals.of(expected_gains(self._array, reference_deg))
        heard = [BoardArrivals.heard_in(reception) for reception in receptions]
        if not heard or BoardArrivals.median(heard).slipped_board(usual):
            raise LostAlignmentError(
                f"relay.{board}: this board slipped out of step with the others, and stays there. "
                "Check its clock cable and the trigger wire."
            )
        return reference_deg
