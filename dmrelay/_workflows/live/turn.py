"""What one turn of the live loop measured."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from PIL.Image import Image

from dmrelay._model.model import Model
from dmrelay._units import Samples, from_db
from dmrelay._workflows.live.probes import Role


@dataclass(frozen=True, eq=False)
class ProbeReading:
    """What one probe made of one frame.

    `sinr_db`, `ber` and `power_mw` are None if no message was sent or the probe did not lock.

    Attributes:
        name: "receiver", "harvester", "eavesdropper 1", or on a bench "probe 2".
        role: "receiver", "eavesdropper" or "harvester".
        trusted: Whether the probe may read the message. The secrecy rate is against the others.
        angle_deg: Where the probe stands. For the receiver this is where the beam was aimed.
        distance_m: Its distance from the relay, likewise.
        locked: Whether the probe found the frame.
        bits: How many bits it counted in this frame.
        errors: How many of those were wrong.
        sinr_db: The SINR, measured against the symbols that were sent.
        sinr_model_db: The SINR that the model computes for an ideal array.
        power_mw: The measured power that arrived, without the probe's own noise.
        constellation: The frame's first payload symbols, equalised by its pilots.
        picture: The picture as this probe has decoded it so far.
    """

    name: str
    role: Role
    trusted: bool
    angle_deg: float
    distance_m: float
    locked: bool
    sinr_model_db: float | None
    picture: Image = field(repr=False)
    bits: int = 0
    errors: int = 0
    sinr_db: float | None = None
    power_mw: float | None = None
    constellation: Samples = field(default_factory=lambda: np.zeros(0, np.complex64), repr=False)

    @property
    def ber(self) -> float | None:
        """The share of this frame's bits that were wrong."""
        return self.errors / self.bits if self.bits else None


@dataclass(frozen=True, eq=False)
class Turn:
    """One frame of a live link. Rates are in bit/s/Hz, and None where nothing was measured.

    Attributes:
        frame: The number of this turn, from 1.
        time_s: The time since the link started.
        scheme: The scheme that made the design.
        artificial_noise: Whether the AN was switched on.
        stopped: Why this frame carried no message, or None if it carried one.
        warning: A reason to distrust the tracked angle, such as drift, or None.
        tracked_deg: Where this frame's soundings put the receiver, or where it was last found.
        tracked_m: The receiver's distance, as the level of those soundings suggests.
        probes: Each probe's reading, the receiver's first.
        model: The model of what was sent, on an ideal array. Its scenario has the receiver where
            the relay expected it.
    """

    frame: int
    time_s: float
    scheme: str
    artificial_noise: bool
    stopped: str | None
    warning: str | None
    tracked_deg: float
    tracked_m: float
    probes: tuple[ProbeReading, ...]
    model: Model

    @property
    def secrecy_rate(self) -> float | None:
        """The measured rate against the strongest probe that is not trusted, and nobody else.

        It is None unless there is such a probe, and all of them and the receiver were measured.
        """
        return self._rate(lambda probe: probe.sinr_db)

    @property
    def secrecy_rate_model(self) -> float | None:
        """What the model computes for `secrecy_rate`."""
        return self._rate(lambda probe: probe.sinr_model_db)

    @property
    def harvest_mw(self) -> float | None:
        """What the harvester puts out, from the power that its probe measured."""
        harvester = self.model.scenario.harvester
        arrived = [probe.power_mw for probe in self.probes if probe.role == "harvester"]
        if not (harvester and arrived) or arrived[0] is None:
            return None
        return harvester.output_mw(arrived[0])

    def _rate(self, sinr_db: Callable[[ProbeReading], float | None]) -> float | None:
        wanted = [self.probes[0], *(probe for probe in self.probes if not probe.trusted)]
        sinrs = [from_db(level_db) for level_db in map(sinr_db, wanted) if level_db is not None]
        return secrecy_rate(sinrs[0], max(sinrs[1:])) if len(sinrs) == len(wanted) > 1 else None


def secrecy_rate(receiver_sinr: float, eavesdropper_sinr: float) -> float:
    """In bit/s/Hz, with the half-duplex factor, from linear SINRs."""
    return max(0.0, math.log((1 + receiver_sinr) / (1 + eavesdropper_sinr), 4))
