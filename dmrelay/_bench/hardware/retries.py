"""Sending a frame again when something other than its bits shows that it was spoiled."""

from collections import Counter
from collections.abc import Callable
from typing import Literal, Protocol, TypeVar

from dmrelay._bench.drivers.interface import TransientRadioError
from dmrelay._errors import DeviceError


class _Heard(Protocol):
    @property
    def reception(self) -> object: ...


T = TypeVar("T")
Heard = TypeVar("Heard", bound=_Heard)

ATTEMPTS = 16
"""Even if each attempt has an even chance, only one frame in 65,000 fails them all."""
_LOCK_ATTEMPTS = 3

Cause = Literal[
    "interference",
    "lost samples",
    "swapped ports",
    "slipped board",
    "unsteady channel",
    "no lock",
    "underflow",
    "overflow",
    "overload",
]
_WORDS: dict[Cause, str] = {
    "interference": "hit by a burst of interference, such as Wi-Fi",
    "lost samples": "that lost samples with no flag raised",
    "swapped ports": "in which the outputs had swapped ports",
    "slipped board": "in which a board had slipped, or had swapped its outputs",
    "unsteady channel": "whose sounding differed a little from its neighbours'",
    "no lock": "that could not be found",
    "underflow": "in which the transmitter ran out of samples (underflow)",
    "overflow": "in which the receiver dropped samples (overflow)",
    "overload": "that overloaded the receiver",
}


class CorruptFrameError(DeviceError):
    """The samples show a flaw that the radio did not flag. Its message is shown if it lasts."""

    def __init__(self, message: str, cause: Cause) -> None:
        super().__init__(message)
        self.cause = cause


class Retries:
    """`counts` holds the frames that were set aside, by cause, soundings among them."""

    def __init__(self) -> None:
        self.counts: Counter[Cause] = Counter()

    def run(self, attempt: Callable[[], T]) -> T:
        """Repeat `attempt` until it is not spoiled. If it always is, raise the commonest cause."""
        errors: list[TransientRadioError | CorruptFrameError] = []
        try:
            while len(errors) < ATTEMPTS:
                try:
                    return attempt()
                except (TransientRadioError, CorruptFrameError) as error:
                    errors.append(error.with_traceback(None))  # which would hold the samples
        finally:
            causes = Counter(error.cause for error in errors)
            self.counts.update(causes)
        raise DeviceError(str(max(errors, key=lambda error: causes[error.cause])))

    def lock(self, attempt: Callable[[], Heard]) -> Heard:
        """As `run`, and a few more times if no frame is found. Finding none is no error."""
        for failures in range(_LOCK_ATTEMPTS):
            if (capture := self.run(attempt)).reception:
                self.counts.update(["no lock"] * failures)
                break
        return capture

    def __str__(self) -> str:
        """A sentence for the run's summary, or nothing.

        >>> retries = Retries()
        >>> retries.counts["overload"] += 2
        >>> str(retries)
        'Frames were sent again, never chosen by their bits: 2 that overloaded the receiver.'
        """
        parts = "; ".join(f"{count} {_WORDS[cause]}" for cause, count in self.counts.most_common())
        return parts and f"Frames were sent again, never chosen by their bits: {parts}."
