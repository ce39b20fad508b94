"""Finding the frames that left by the wrong ports, from their soundings.

A radio may swap its outputs now and then, for one whole buffer. Nothing within that buffer shows
it, and in a room no model predicts the channel well enough. So the soundings at one angle vote.
Soundings that are alike give the same answer, and the vote ends when one answer is far enough
ahead. Cables that are permanently swapped are found by the check in `wiring`.
"""

from collections.abc import Callable
from dataclasses import dataclass

from dmrelay._bench.hardware.recovery import Cause, Retries, UnsteadyChannelError
from dmrelay._errors import DeviceError
from dmrelay._model.channels import likeness
from dmrelay._phy.receiver import Reception
from dmrelay._units import ComplexArray

# With 15 % of buffers swapped, the wrong answer gains a lead of k with the chance 0.18^k.
_LEAD = 4
_LEAD_ONCE_SWAPPED = 7
_MOST_POLLS = 100
_MOST_ANSWERS = 5  # two chips that swap on their own give four
# A misfit is the share of one sounding's power that another cannot explain at any scale or phase.
# 1e-4 is 1.1 degrees between two elements, which keeps a null 40 dB deep.
_FIRST_TOLERANCE = 1e-4
_LAST_TOLERANCE = 0.03
_SWAP_TOLERANCES = 30  # soundings this far apart are a swap, and no mere unrest
_NOISE_MISFITS = 10  # times the mean misfit that noise gives


@dataclass(eq=False)
class _Answer:
    gains: ComplexArray
    """Of its latest sounding, so that it follows a slow drift."""
    noise: float
    votes: int = 0
    uncounted: int = 0


class PortSwapDetector:
    """Soundings that lose the vote are counted in `retries`, under `cause`."""

    def __init__(self, retries: Retries, cause: Cause = "swapped ports") -> None:
        self._retries = retries
        self._cause = cause
        self._answers: list[_Answer] = []
        self._forecast: _Answer | None = None
        self._tolerance = _FIRST_TOLERANCE
        self._lead = _LEAD

    def restart(self, factors: ComplexArray) -> None:
        """Begin a new vote, in which each gain should be the last one's times its factor."""
        known = self._leader or self._forecast
        if known:
            self._forecast = _Answer(known.gains * factors, known.noise)
        self._answers = []

    def accepts(self, reception: Reception, poll: Callable[[], Reception | None]) -> bool:
        """`poll` sounds the channel once more, which is asked for only while there is doubt."""
        answer = self._vote(reception)
        for _ in range(_MOST_POLLS):
            polled = poll() if self._margin < self._lead else None
            if polled is None:
                self._count_losers()
                return answer is self._leader
            self._vote(polled)
        raise DeviceError(
            "the sounding jumps between answers, and none is the commonest: the relay's outputs "
            "swap ports in about half of its buffers. Restart the radio, and update its firmware."
        )

    @property
    def _leader(self) -> _Answer | None:
        return max(self._answers, key=lambda answer: answer.votes, default=None)

    @property
    def _margin(self) -> int:
        votes = sorted([0, 0, *(answer.votes for answer in self._answers)])
        return votes[-1] - votes[-2]

    def _vote(self, reception: Reception) -> _Answer:
        layout = reception.layout
        chips = layout.slots * layout.block
        new = _Answer(
            reception.sounded.astype(complex),
            (layout.elements - 1) / (chips * reception.sounding_snr),
        )
        if self._forecast and self._lead == _LEAD and self._gap(self._forecast, new) <= 1:
            new.votes = _LEAD - 1  # it is what the last angle and the model predict
        self._forecast = None
        answer = min(self._answers, key=lambda answer: self._gap(answer, new), default=new)
        if answer is new or self._gap(answer, new) > 1:
            near = sum(self._gap(other, new) < _SWAP_TOLERANCES for other in self._answers)
            if near > 1 or len(self._answers) == _MOST_ANSWERS:
                self._loosen()
            if self._leader and self._gap(self._leader, new) > _SWAP_TOLERANCES:
                self._lead = _LEAD_ONCE_SWAPPED
            answer = new
            self._answers.append(new)
        answer.gains = new.gains
        answer.noise = new.noise
        answer.uncounted += 1
        # A lead does not grow past what decides, so that a lasting change soon wins.
        if answer is not self._leader or self._margin < self._lead:
            answer.votes += 1
        return answer

    def _gap(self, one: _Answer, other: _Answer) -> float:
        """Up to 1, two soundings are the same answer."""
        allowed = self._tolerance + _NOISE_MISFITS * (one.noise + other.noise)
        return float(1 - likeness(one.gains, other.gains)) / allowed

    def _loosen(self) -> None:
        """Swaps give a few distinct answers. Many, or close ones, mean an unsteady bench."""
        self._answers = []
        self._tolerance *= 4
        if self._tolerance > _LAST_TOLERANCE:
            self._tolerance = _FIRST_TOLERANCE
            raise UnsteadyChannelError(
                "the channel changes from one frame to the next. Keep the room still, and fix the "
                "cables in place. Check that all of the relay's channels share one clock, and "
                "that a turntable has stopped: raise positioner.settle_s."
            )

    def _count_losers(self) -> None:
        leader = self._leader
        for answer in self._answers:
            if leader and answer is not leader and answer.uncounted:
                far = self._gap(leader, answer) > _SWAP_TOLERANCES
                self._retries.counts[self._cause if far else "unsteady channel"] += answer.uncounted
            answer.uncounted = 0
