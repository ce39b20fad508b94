"""Sending a frame again until its soundings show that it left on the intended beam."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dmrelay._bench.hardware.boards import BoardArrivals
from dmrelay._bench.hardware.capture import FrameCapture
from dmrelay._bench.hardware.port_swap import PortSwapDetector
from dmrelay._bench.hardware.recovery import ATTEMPTS, Cause, LostAlignmentError, Retries
from dmrelay._bench.hardware.second_hop import SecondHop
from dmrelay._errors import DeviceError
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.receiver import Reception
from dmrelay._scenario.places import Place
from dmrelay._units import ComplexArray, Samples

_LASTING_SLIPS = 6
_REFERENCE_SOUNDINGS = 5


class BeamCheck:
    """All probes hear one buffer, so the soundings of the first that locks are checked."""

    def __init__(self, hop: SecondHop, retries: Retries, boards: int, board_channels: int) -> None:
        self._hop = hop
        self._retries = retries
        self._boards = boards
        self._channels = board_channels
        self.moving: Place | None = None
        """The stop of a probe that is carried around, so that its soundings cannot be checked."""
        self._watched: Place | None = None
        self.forget()

    def forget(self, *, aligned: bool = False) -> None:
        """Learn the channel anew. Once a calibration has `aligned` the boards, none may slip."""
        cause: Cause = "slipped board" if self._boards > 1 else "swapped ports"
        self._swaps = PortSwapDetector(self._retries, cause)
        self._aligned = aligned and self._boards > 1
        self._usual: dict[Place, BoardArrivals] = {}
        self._slips: list[BoardArrivals] = []

    def expect_change(self, factors: ComplexArray) -> None:
        """Each element's gain is about to be multiplied by its factor."""
        self._swaps.restart(factors)

    def send(
        self,
        waveform: Samples,
        layout: FrameFormat,
        places: Sequence[Place],
        sound: Callable[[Place], Reception | None],
        reference: Place,
    ) -> list[FrameCapture]:
        """One capture for each place.

        `sound` is for a frame whose sounding is in doubt. The array is calibrated at `reference`.
        """

        def slipped(reception: Reception, stop: Place) -> bool:
            board = self._slipped_board(reception, stop)
            if len(self._slips) == _LASTING_SLIPS:
                self._judge_lasting_slip(board, stop, sound, reference)
            return board is not None

        def poll(place: Place, stop: Place) -> Reception | None:
            for _ in range(ATTEMPTS):
                reception = sound(place)
                if not (reception and slipped(reception, stop)):
                    break
            return reception

        for _ in range(ATTEMPTS):
            captures = self._hop.carry(waveform, layout, places)
            stops = self._hop.point(places)
            witnesses = [
                (place, stop, capture.reception)
                for place, stop, capture in zip(places, stops, captures, strict=True)
                if capture.reception and stop != self.moving
            ]
            if not (witnesses and self._hop.in_air):  # on cables each input shows its own output
                return captures
            place, stop, reception = witnesses[0]
            self._watch(stop)
            if slipped(reception, stop):
                continue
            if self._swaps.accepts(reception, partial(poll, place, stop)):
                return captures
        raise DeviceError(
            f"the relay: {ATTEMPTS} frames in a row sounded unlike the soundings between them. "
            "Its outputs may swap ports in long buffers: restart it, and update its firmware."
        )

    def _watch(self, stop: Place) -> None:
        """Forecast the soundings at a new stop from those at the last."""
        if self._watched and stop != self._watched:
            before = self._hop.expected(self._watched)
            after = self._hop.expected(stop)
            self.expect_change(np.divide(after, before, out=np.ones_like(after), where=before != 0))
        self._watched = stop

    def _slipped_board(self, reception: Reception, stop: Place) -> int | None:
        """The number of a board that is out of step. Slips in a row are counted, and kept."""
        if not self._aligned:
            return None
        arrivals = BoardArrivals.heard_in(reception, self._channels)
        usual = self._usual.get(stop) or BoardArrivals.of(self._hop.expected(stop), self._channels)
        board = arrivals.slipped_board(usual)
        if board:
            self._slips.append(arrivals)
            self._retries.counts["slipped board"] += 1
        else:
            self._slips = []
        return board

    def _judge_lasting_slip(
        self,
        board: int | None,
        stop: Place,
        sound: Callable[[Place], Reception | None],
        reference: Place,
    ) -> None:
        """Check the boards where they were calibrated, since no echo misleads there."""
        slips = self._slips
        self._slips = []
        receptions = filter(None, [sound(reference) for _ in range(_REFERENCE_SOUNDINGS)])
        heard = [BoardArrivals.heard_in(reception, self._channels) for reception in receptions]
        [reference_stop] = self._hop.point([reference])
        usual = BoardArrivals.of(self._hop.expected(reference_stop), self._channels)
        if not heard or BoardArrivals.median(heard).slipped_board(usual):
            raise LostAlignmentError(
                f"relay.{board}: this board slipped out of step with the others, and stays there. "
                "Check its clock cable and the trigger wire."
            )
        # An echo is the same in every frame.
        middle = BoardArrivals.median(slips)
        if stop != reference_stop and not any(slip.slipped_board(middle) for slip in slips):
            self._usual[stop] = middle
            self._retries.counts -= Counter({"slipped board": len(slips)})
