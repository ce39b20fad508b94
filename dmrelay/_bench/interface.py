"""The one seam between the sweep and whatever carries its signal."""

from collections.abc import Mapping, Sequence
from typing import Literal, Protocol

from pydantic import JsonValue

from dmrelay._model.model import Model
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.randomness import Keystream
from dmrelay._units import ComplexArray, Samples

Origin = Literal["simulation", "emulator", "device"]


class Bench(Protocol):
    """A source, a relay's array and one or more probes. Samples are in sqrt(mW) of the scenario.

    After `move_probes`, each frame takes a call of `first_hop`, one of `transmit`, and one of
    `capture` for each probe. A fault raises DeviceError.
    """

    @property
    def origin(self) -> Origin:
        """Where the samples come from. Only in simulation is the AN seeded."""

    @property
    def layout(self) -> FrameFormat:
        """The frame that this bench carries."""

    @property
    def probes(self) -> int:
        """How many angles hear one frame."""

    @property
    def sample_rate_hz(self) -> float:
        """The rate that recordings are labelled with."""

    @property
    def tolerance_db(self) -> float:
        """How far the SINR may be from the model's, beyond sampling error, on a healthy bench."""

    @property
    def frequency_hz(self) -> float | None:
        """The centre frequency of what a probe hears, if it has one."""

    @property
    def angle_error_deg(self) -> float:
        """How far a probe may stand from the angle that it reports."""

    def load(self, model: Model) -> None:
        """Carry this design from now on, with its scenario's first hop. The array stays."""

    def reaches(self, angle_deg: float) -> bool:
        """Whether a probe can be put there."""

    def move_probes(self, angles_deg: Sequence[float]) -> Sequence[float]:
        """Put the probes at these angles, and return the angles that they report."""

    def sound(self) -> Sequence[ComplexArray | None]:
        """Each element's gain to each probe, at the receiver's distance. None means no lock."""

    def first_hop(self, symbols: Samples, noise: Keystream) -> Samples:
        """y = sqrt(Ps) h_s x + n for the source's symbols x: shape (symbols, N), one row each."""

    def transmit(self, waveform: Samples) -> None:
        """Send one frame, shape (layout.samples, N)."""

    def capture(self, probe: int, noise: Keystream, path_gain: float = 1.0) -> Samples:
        """What a probe heard of the last frame: a stretch of samples that holds it whole.

        `path_gain` stands for its distance: the power there over that at the receiver's.
        Calls for different probes may come from different threads at once.
        """

    def noise_mw(self, probe: int, path_gain: float = 1.0) -> float:
        """The noise in what `capture` gives, for one symbol. A bench's own may exceed a node's."""

    def check_drift(self) -> Sequence[str]:
        """Check the bench after the last angle. Each string is a reason to distrust the run."""

    def metadata(self) -> Mapping[str, JsonValue]:
        """The facts so far, for `run.json`: devices, calibration, link budget, clipping."""
