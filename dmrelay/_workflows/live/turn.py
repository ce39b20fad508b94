"""What one turn of the live loop measured."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from PIL.Image import Image

from dmrelay._bench.interface import Origin
from dmrelay._design.coverage import Coverage, Listener, Method, coverage_of
from dmrelay._model.channels import channel_of
from dmrelay._model.model import Model, secrecy_rate
from dmrelay._scenario.places import Channel, Places
from dmrelay._units import ComplexArray, Samples, from_db


@dataclass(frozen=True, eq=False)
class _LouderChannel:
    """To a listener, more gain is the same as less noise of its own."""

    base: Channel
    power_gain: float

    def gains(self, places: Places) -> ComplexArray:
        return np.asarray(self.base.gains(places) * np.sqrt(self.power_gain))


def heard_with(model: Model, noise_mw: float) -> Model:
    """The same signal, for listeners that have this noise in place of the scenario's."""
    scenario = model.scenario
    if noise_mw == scenario.power.noise_mw:
        return model
    louder = _LouderChannel(channel_of(scenario), scenario.power.noise_mw / noise_mw)
    return model.heard_in(scenario.with_channel(louder))


@dataclass(frozen=True, eq=False)
class ProbeReading:
    """What one probe made of one frame.

    The SINRs, `ber` and `power_mw` are None if no message was sent or the probe did not lock.

    Attributes:
        name: "receiver", "harvester", "eavesdropper 1", or on a bench "probe 2".
        role: "receiver", "eavesdropper" or "harvester".
        trusted: Whether the probe may read the message. The secrecy rate is against the others.
        angle_deg: Where the probe stands. For the receiver this is where the beam was aimed.
        distance_m: Its distance from the relay, likewise.
        picture: The picture as this probe has decoded it so far.
        lost: Why the probe's radio is out of order, or None.
        channel: Its channel h, as this frame's soundings give it. None if it found no frame.
        noise_mw: Its own noise. On radios, software adds none to that.
        bits: How many bits it counted in this frame.
        errors: How many of those were wrong.
        sinr_db: The SINR, measured against the symbols that were sent.
        sinr_model_db: The SINR that the model computes for an ideal array and that noise.
        power_mw: The measured power that arrived at its antenna, without the probe's own noise.
        constellation: The frame's first payload symbols, equalised by its pilots.
    """

    name: str
    role: str
    trusted: bool
    angle_deg: float
    distance_m: float
    picture: Image = field(repr=False)
    lost: str | None = None
    channel: ComplexArray | None = field(default=None, repr=False)
    noise_mw: float = 0.0
    bits: int = 0
    errors: int = 0
    sinr_db: float | None = None
    sinr_model_db: float | None = None
    power_mw: float | None = None
    constellation: Samples = field(default_factory=lambda: np.zeros(0, np.complex64), repr=False)

    @property
    def locked(self) -> bool:
        """Whether the probe found the frame."""
        return self.channel is not None

    @property
    def ber(self) -> float | None:
        """The share of this frame's bits that were wrong."""
        return self.errors / self.bits if self.bits else None


@dataclass(frozen=True, eq=False)
class Turn:
    """One frame of a live link. Rates are in bit/s/Hz, and None where nothing was measured.

    Attributes:
        origin: Where the samples come from: "simulation", "emulator" or "device".
        frame: The number of this turn, from 1.
        time_s: The time since the link started.
        scheme: The scheme that made the design.
        artificial_noise: Whether the AN was switched on.
        stopped: Why this frame carried no message, or None if it carried one.
        warning: A reason to distrust the tracked angle, such as drift, or None.
        tracked_deg: Where this frame's soundings put the receiver, or where it was last found. In
            a room, the relay is told.
        tracked_m: The receiver's distance, as the level of those soundings suggests.
        probes: Each probe's reading, the receiver's first.
        model: The model of what was sent, on an ideal array. Its scenario has the receiver where
            the relay expected it.
        noise_mw: The noise of an eavesdropper that has no probe. On radios it is the quietest
            probe's, if that is less than the scenario's.
    """

    origin: Origin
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
    noise_mw: float

    @cached_property
    def coverage(self) -> Coverage:
        """What each listener hears: those that the scenario declares, and the probes."""
        measured = [
            Listener(probe.name, probe.angle_deg, probe.distance_m, from_db(probe.sinr_db))
            for probe in self.probes[1:]
            if probe.sinr_db is not None
        ]
        method: Method = "computed" if self.origin == "simulation" else "probes and model"
        return coverage_of(heard_with(self.model, self.noise_mw), method, measured=measured)

    @property
    def secrecy_rate(self) -> float | None:
        """The lowest rate over the probes and all that the scenario declares.

        It is None unless the receiver and every probe that is not trusted were measured.
        """
        sinrs = self._sinrs("sinr_db")
        if not sinrs:
            return None
        strongest = max((each.sinr for each in self.coverage.eavesdroppers), default=0.0)
        measured = secrecy_rate(self.model.scenario, sinrs[0], strongest)
        return min(measured, self.model.worst_case_secrecy_rate)

    @property
    def readers(self) -> list[str]:
        """Who else can read the message, measured or computed. A trusted harvester counts too."""
        return [each.name for each in self.coverage.readers + self.coverage.trusted_readers]

    @property
    def probe_secrecy_rate(self) -> float | None:
        """The measured rate against the strongest probe that is not trusted, and nobody else.

        It is None unless there is such a probe, and all of them and the receiver were measured.
        """
        return self._rate_at_probes("sinr_db")

    @property
    def secrecy_rate_model(self) -> float | None:
        """What the model computes for `probe_secrecy_rate`."""
        return self._rate_at_probes("sinr_model_db")

    @property
    def harvest_mw(self) -> float | None:
        """What the harvester puts out, from the power that its probe measured."""
        scenario = self.model.scenario
        harvester = scenario.harvester
        if harvester is None:
            return None
        role = "receiver" if harvester.split else "harvester"
        for probe in self.probes:
            if probe.role == role and probe.power_mw is not None:
                return harvester.output_mw(probe.power_mw * scenario.share_of(harvester))
        return None

    def _rate_at_probes(self, figure: str) -> float | None:
        sinrs = self._sinrs(figure)
        if len(sinrs) < 2:
            return None
        return secrecy_rate(self.model.scenario, sinrs[0], max(sinrs[1:]))

    def _sinrs(self, figure: str) -> list[float]:
        """The receiver's, and then each untrusted probe's. With one unknown, the list is empty."""
        untrusted = [probe for probe in self.probes if not probe.trusted]
        levels_db = [getattr(probe, figure) for probe in [self.probes[0], *untrusted]]
        if None in levels_db:
            return []
        return list(map(from_db, levels_db))
