"""The one seam between a measurement and whatever carries its signal."""

from collections.abc import Mapping, Sequence
from typing import Literal, Protocol

from pydantic import JsonValue

from dmrelay._model.model import Model
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import Capture
from dmrelay._units import ComplexArray, Samples

Origin = Literal["simulation", "emulator", "device"]


class Bench(Protocol):
    """A source, a relay's array and one or more probes. Samples are in sqrt(mW) of the scenario.

    After `move_probes`, each frame takes a call of `first_hop`, one of `transmit`, and one of
    `capture` for each probe. A fault raises DeviceError.
    """

    @property
    def origin(self) -> Origin:
        """Where the samples come from. This only labels results."""

    @property
    def radiates(self) -> bool:
        """Whether frames leave through a radio, even an emulated one. Their AN is then secret."""

    @property
    def pipelined(self) -> bool:
        """Whether the next frame may be made early, and one frame may serve several moves."""

    @property
    def repeats_frames(self) -> bool:
        """Whether a frame plays in a loop, so that an eavesdropper can average its noise away."""

    @property
    def variable_frame_length(self) -> bool:
        """Whether frames that are shorter than `layout` can be sent too."""

    @property
    def simultaneous_probes(self) -> bool:
        """Whether the probes are separate receivers, whose samples colluders could combine."""

    @property
    def fixed_angles_deg(self) -> Sequence[float] | None:
        """Where the probes stand if they cannot move. `move_probes` then chooses among them."""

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

    @property
    def angle_step_deg(self) -> float:
        """The finest step worth asking for: 1 if a person turns the array, and otherwise 0."""

    @property
    def probe_noise_mw(self) -> float:
        """A node's noise: the scenario's, unless the user asked for the bench's own."""

    @property
    def lost_probes(self) -> Mapping[float, str]:
        """The angle of each fixed probe that has failed, and the reason."""

    @property
    def resent_frames(self) -> int:
        """How many frames were spoiled on their way, and sent again."""

    @property
    def port_swaps(self) -> int:
        """How many of those left on another beam, because outputs swapped or a board slipped."""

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

    def capture(self, probe: int, noise: Keystream, path_gain: float = 1.0) -> Capture:
        """What a probe heard of the last frame.

        `path_gain` stands for its distance: the power there over that at the receiver's.
        Calls for different probes may come from different threads at once.
        """

    def noise_mw(self, probe: int, path_gain: float = 1.0) -> float:
        """The noise in what `capture` gives, for one symbol. A bench's own may exceed a node's."""

    def check_drift(self) -> Sequence[str]:
        """Check the bench after the last angle. Each string is a reason to distrust the run."""

    def metadata(self) -> Mapping[str, JsonValue]:
        """The facts so far, for `run.json`: devices, calibration, link budget, clipping."""
