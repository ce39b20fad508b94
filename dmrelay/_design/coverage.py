"""What a secrecy rate or a leakage bound covers. `_report/coverage.py` puts these facts in words.

Every command asks here, so that they cannot disagree about where a claim holds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

from dmrelay._model.guard import empty_radius_wavelengths
from dmrelay._model.model import Model
from dmrelay._model.threats import threats
from dmrelay._phy.modulation import Modulation
from dmrelay._scenario.scenario import Scenario

READABLE_BER = 1e-2
"""A node with this BER or less can read the message, since a common code corrects that much."""

Method = Literal["computed", "simulated", "cabled", "turntable", "probes", "probes and model"]
"""How the eavesdroppers' SINRs were found.

"turntable" is an array that turns in front of one probe, over the air. "probes" stand still and
show only their own places. With "probes and model", the model stands in for all other places.
"""

Void = Literal["nobody", "source on air", "turntable", "echoes", "fading", "antennas"]
"""A reason why a figure says nothing of an eavesdropper that the scenario declares."""


class Listener(NamedTuple):
    """A node other than the receiver, at one place. The SINR is linear, and 0 m is any distance."""

    name: str
    angle_deg: float
    distance_m: float
    sinr: float


@dataclass(frozen=True)
class Coverage:
    """The facts behind one claim of secrecy.

    Attributes:
        scenario: The scenario as the user gave it, with its `[room]` and its `[fading]`.
        method: How the eavesdroppers' SINRs were found.
        rate: The figure to lead with, in bit/s/Hz. It is None if it is unknown.
        listeners: What each node hears, the harvester included. A name may come several times.
        probes_deg: Where fixed probes stood in for eavesdroppers.
        source_on_air: Whether a radio really transmits the first hop.
        receiver_sinr: Whoever hears as well as this can read the message under any code.
        uncovered_share: On a site, the most of the room at which the claim fails.
    """

    scenario: Scenario
    method: Method = "computed"
    rate: float | None = None
    listeners: Sequence[Listener] = ()
    probes_deg: Sequence[float] = ()
    source_on_air: bool = False
    receiver_sinr: float = math.inf
    uncovered_share: float | None = None

    @property
    def voids(self) -> list[Void]:
        """Why no bound holds. With none, the claim holds for all the places that it names."""
        sizes = self.scenario.room.sizes
        has_echoes = bool(sizes.get("echoes", "echo_db" in sizes))
        in_a_room = self.scenario.site is not None or self.method.startswith("probes")
        applies: dict[Void, bool] = {
            "nobody": not threats(self.scenario),
            "source on air": self.source_on_air,
            "turntable": self.method == "turntable",
            # On radios the real room counts, and not the scenario's.
            "echoes": has_echoes and self.method in ("computed", "simulated"),
            "fading": self.scenario.fading is not None,
            # The model gives them one channel, but in a room each has its own.
            "antennas": in_a_room and self.antennas > 1,
        }
        return [void for void in applies if applies[void]]

    @property
    def antennas(self) -> int:
        """The most antennas that one eavesdropper combines."""
        return max((threat.antennas for threat in threats(self.scenario)), default=1)

    @property
    def eavesdroppers(self) -> list[Listener]:
        """Each listener that is not trusted, where it hears best, and the strongest first."""
        return [each for each in self._strongest_first() if not self._is_trusted(each)]

    @property
    def readers(self) -> list[Listener]:
        """The eavesdroppers that can read uncoded data. A wiretap code may still defeat them."""
        return [each for each in self.eavesdroppers if each.sinr >= readable_sinr(self.scenario)]

    @property
    def trusted_readers(self) -> list[Listener]:
        """A trusted harvester that can read the message. No rate or bound counts it."""
        if self.scenario.harvester and self.scenario.harvester.split:  # it is the receiver
            return []
        trusted = filter(self._is_trusted, self._strongest_first())
        enough = min(readable_sinr(self.scenario), self.receiver_sinr)
        return [each for each in trusted if each.sinr >= enough > 0]

    def _is_trusted(self, listener: Listener) -> bool:
        harvester = self.scenario.harvester
        return listener.name == "harvester" and harvester is not None and harvester.trusted

    def _strongest_first(self) -> list[Listener]:
        strongest: dict[str, Listener] = {}
        for listener in sorted(self.listeners, key=lambda each: -each.sinr):
            strongest.setdefault(listener.name, listener)
        return list(strongest.values())


def coverage_of(
    model: Model, method: Method = "computed", measured: Sequence[Listener] = ()
) -> Coverage:
    """The model's rate over all that the scenario declares. `measured` listeners join its own."""
    scenario = model.scenario
    listeners = list(measured)
    for threat in threats(scenario):
        place, sinr = model.worst_place(threat)
        distance_m = place.distance_m
        if threat.noiseless and not (scenario.first_hop or scenario.site):
            distance_m = 0.0
        listeners.append(Listener(threat.name, place.angle_deg, distance_m, sinr))
    harvester = scenario.harvester
    if harvester and harvester.trusted:
        sinr = model.sinr(harvester)
        listeners.append(Listener("harvester", harvester.angle_deg, harvester.distance_m, sinr))
    return Coverage(
        scenario,
        method,
        model.worst_case_secrecy_rate,
        listeners,
        receiver_sinr=model.receiver_sinr,
        uncovered_share=model.uncovered_share,
    )


def empty_radius_m(scenario: Scenario) -> float | None:
    """How far from the relay a guard zone must stay empty, as far as that is known in metres."""
    wavelengths = empty_radius_wavelengths(scenario)
    if wavelengths and scenario.array.frequency_hz:
        return wavelengths * scenario.array.wavelength_m
    return (scenario.guard and scenario.guard.nearest_m) or None


def readable_sinr(scenario: Scenario) -> float:
    """The linear SINR at which the scenario's modulation has READABLE_BER."""
    return _readable_sinr(scenario.waveform.constellation)


@cache
def _readable_sinr(modulation: Modulation) -> float:
    return float(modulation.sinr_for(READABLE_BER))
