"""The one seam between a measurement and whatever carries its signal."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

from pydantic import JsonValue

from dmrelay._model.channels import within_response
from dmrelay._model.model import Model
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import Capture
from dmrelay._scenario.places import Place, Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, Samples, wrap_deg

Origin = Literal["simulation", "emulator", "device"]
Setup = Literal["over-the-air", "cabled", "two-hops"]
PLACE_S = 0.3
"""The least time for a place of a survey. A walker needs this long for a step."""


@dataclass(frozen=True, kw_only=True)
class BenchFacts:
    """What a bench is. None of it changes while the bench is open."""

    origin: Origin
    setup: Setup | Literal["simulated"]
    layout: FrameFormat
    """The frame that it carries. A simulation also carries frames with fewer slots."""
    brief_layout: FrameFormat
    """A shorter frame that radios carry too."""
    probes: int
    """How many angles hear one frame."""
    sample_rate_hz: float
    tolerance_db: float
    """How far the SINR may be from the model's, beyond sampling error, on a healthy bench."""
    probe_noise_mw: float
    """A node's noise: the scenario's, unless the user asked for the bench's own."""
    own_noise_mw: float = 0.0
    """The noise of the noisiest radio that serves as a probe, before any is added."""
    full_scale_mw: float = math.inf
    """The power at which an element clips, with the design that the bench was opened for."""
    frequency_hz: float | None = None
    fixed_angles_deg: tuple[float, ...] | None = None
    """Where the probes stand, if they cannot move."""
    turntable: bool = False
    angle_error_deg: float = 0.0
    """How far a probe may stand from the angle that it reports."""
    angle_step_deg: float = 0.0
    """The finest step worth asking for: 1 if a person turns the array, and otherwise 0."""

    @property
    def radiates(self) -> bool:
        """Whether frames leave through a radio, even an emulated one.

        Their AN is then secret. They also play in a loop, so an eavesdropper can average them.
        """
        return self.origin != "simulation"

    @property
    def simultaneous_probes(self) -> bool:
        """Whether the probes are separate receivers, whose samples colluders could combine."""
        return not self.radiates or self.fixed_angles_deg is not None


@dataclass(frozen=True)
class Faults:
    """What went wrong on a bench that could go on."""

    lost_probes: Mapping[float, str] = field(default_factory=dict)
    """The angle of each fixed probe that is out of order, and the reason."""
    resent_frames: int = 0
    """How many frames were spoiled on their way, and sent again."""
    port_swaps: int = 0
    """How many of those left on another beam, because outputs swapped or a board slipped."""
    recalibrations: int = 0
    """How often the calibration no longer held, and was made again."""


@dataclass(frozen=True, eq=False)
class ProbeCapture:
    """One frame at one place."""

    capture: Capture
    """What a node of the scenario hears there. On radios, software adds noise up to the node's."""
    reported_angle_deg: float
    noise_mw: float
    """The noise in `capture`, for one symbol. A radio's own may exceed a node's."""
    own: Capture | None = None
    """What the radio heard, in the same units and with no noise added. A simulation has none."""
    own_noise_mw: float = 0.0
    lost: str | None = None
    """Why the probe is out of order, if it is."""


@dataclass(frozen=True, eq=False)
class Playback:
    """A frame that has been sent."""

    capture: Callable[[int, Keystream, float], ProbeCapture]
    """From a place's index, the source of its noise and a power gain that comes before the noise.

    A simulation does its work in this call, which several threads may make at once.
    """
    faults: Faults = Faults()
    """The counts are of this frame alone."""


@dataclass(frozen=True, eq=False)
class SoundedPlace:
    reported_angle_deg: float
    gains: ComplexArray | None
    """From each element. None if the probe found no frame."""


@dataclass(frozen=True, eq=False)
class SoundedRow:
    """Each element's gain to one place, in the scenario's units, and E|error|^2 of each."""

    gains: ComplexArray
    error_variance: float
    name: str = ""


class Bench(Protocol):
    """A source, a relay's array and probes. Samples are in sqrt(mW), as the scenario has them.

    `play` and `sound` put the probes at their places, which lie at no more than `facts.probes`
    angles. A fault raises DeviceError.
    """

    facts: BenchFacts

    def load(self, model: Model) -> None:
        """Carry this design from now on, with its scenario's first hop. The channel stays."""

    def reaches(self, place: Place) -> bool:
        """Whether a probe can be put there."""

    def first_hop(self, symbols: Samples, noise: Keystream) -> Samples:
        """y = sqrt(Ps) h_s x + n for the source's symbols x: shape (symbols, N), one row each."""

    def play(self, waveform: Samples, places: Sequence[Place]) -> Playback:
        """Send one frame, shape (samples, N), to probes at these places."""

    def sound(self, places: Sequence[Place]) -> list[SoundedPlace]:
        """Measure the channel to each place, with a frame that holds no message."""

    def silence(self) -> None:
        """Switch the transmitters off until the next frame, which checks the calibration first."""

    def calibrate(self) -> None:
        """Calibrate again, at a probe that stands still."""

    def check_drift(self) -> Sequence[str]:
        """Check the bench after the last frame. Each string is a reason to distrust the run."""

    def faults(self) -> Faults:
        """All since the bench was opened."""

    def metadata(self) -> Mapping[str, JsonValue]:
        """The record so far, for `run.json`: devices, calibration, link budget, clipping."""


def has_channel(scenario: Scenario, place: Place) -> bool:
    """Whether the scenario's site or measured response gives the gains to this place."""
    site = scenario.site
    if site and place.row is None:
        return site.table is None and site.holds(Places.of([place]))
    covered_deg = within_response(scenario, place.angle_deg)
    return abs(wrap_deg(covered_deg - place.angle_deg)) < 1e-6
