"""A bench whose probes all hear every frame, and the tracker that follows the first of them."""

from dataclasses import replace
from typing import Self

import numpy as np

from dmrelay._bench.interface import Bench
from dmrelay._bench.simulated import SimulatedBench, simulated_layout
from dmrelay._model.model import Model
from dmrelay._phy.equaliser import PilotEqualiser, fit
from dmrelay._phy.receiver import Reception
from dmrelay._relay.relay import pilot_boost, sounding_share_mw
from dmrelay._scenario.nodes import Node
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import Bits, ComplexArray, to_db
from dmrelay._workflows.link import Link, Probe
from dmrelay._workflows.live.drift import DriftWatch
from dmrelay._workflows.live.picture import PictureStream
from dmrelay._workflows.live.probes import ProbeSite, bench_sites, node_sites
from dmrelay._workflows.live.steering import silent, with_receiver_at
from dmrelay._workflows.live.tracker import Tracker
from dmrelay._workflows.live.turn import ProbeReading

_FRAME_BITS = 20_000
_SAMPLES_PER_SYMBOL = 2
_CONSTELLATION_POINTS = 400


class LiveBench:
    """At the start every probe must stand at its known angle, as a reference for what follows."""

    def __init__(self, bench: Bench, scenario: Scenario, picture: PictureStream) -> None:
        self.bench, self.start, self.picture = bench, scenario, picture
        self._link = Link(bench, silent(scenario))
        self.place(bench_sites(scenario, bench) if bench.radiates else node_sites(scenario))
        self.drift = DriftWatch()
        self._play(silent(scenario))
        known_deg = {site.name: site.node.angle_deg for site in self.sites}
        self.tracker = Tracker(
            scenario, [(known_deg[name], h) for name, h in self.channels.items()]
        )

    @classmethod
    def simulated(cls, scenario: Scenario, picture: PictureStream, seed: int) -> Self:
        """With a frame on which a probe locks as far out as the furthest node."""
        nodes = [site.node for site in node_sites(scenario)]
        furthest_m = max(node.distance_m for node in nodes)
        furthest = silent(with_receiver_at(scenario, scenario.receiver.angle_deg, furthest_m))
        angles_deg = [node.angle_deg for node in nodes]
        layout = simulated_layout(furthest, angles_deg, _SAMPLES_PER_SYMBOL, _FRAME_BITS)
        bench = SimulatedBench(silent(scenario), angles_deg, _SAMPLES_PER_SYMBOL, seed, layout)
        return cls(bench, scenario, picture)

    def place(self, sites: list[ProbeSite]) -> None:
        """Put the probes at these sites, the receiver's first. The tracker is not told."""
        self.bench.move_probes([site.node.angle_deg for site in sites])
        gain = self.start.path_loss.gain
        reference = gain(self.start.receiver.distance_m)
        self.sites = sites
        self._probes = [Probe(n, gain(s.node.distance_m) / reference) for n, s in enumerate(sites)]
        self.channels: dict[str, ComplexArray] = {}
        """The channel h of each probe that found the last frame, by the probe's name."""

    def sound(self, scenario: Scenario) -> None:
        """Find the receiver with a frame that holds no message."""
        self._play(silent(scenario))
        self.tracker.update(self.channels.get("receiver"))

    def send(self, sent: Model, ideal: Model) -> tuple[ProbeReading, ...]:
        """Send one frame with the weights of `sent`. `ideal` is their design on an ideal array."""
        bits = self.picture.next_frame(self.bench.layout.bits) if sent.W.any() else None
        receptions, boost = self._play(sent, bits), pilot_boost(sent)
        self.tracker.update(self.channels.get("receiver"))
        heard = zip(self.unmeasured(ideal), self._probes, receptions, strict=True)
        return tuple(
            reading
            if bits is None or not found
            else self._count(reading, probe, found, bits, boost)
            for reading, probe, found in heard
        )

    def unmeasured(self, ideal: Model) -> tuple[ProbeReading, ...]:
        """Each probe's reading before any message is counted."""
        nodes = [ideal.scenario.receiver, *(site.node for site in self.sites[1:])]
        return tuple(
            ProbeReading(
                site.name,
                site.role,
                site.trusted,
                node.angle_deg,
                node.distance_m,
                locked=site.name in self.channels,
                sinr_model_db=_sinr_db(ideal, node) if ideal.W.any() else None,
                picture=self.picture.copy_of(site.name),
            )
            for site, node in zip(self.sites, nodes, strict=True)
        )

    def _count(
        self, reading: ProbeReading, probe: Probe, found: Reception, bits: Bits, boost: float
    ) -> ProbeReading:
        """Each frame is equalised on its own pilots, since the channel and the weights change."""
        equaliser, modulation = PilotEqualiser(boost), found.layout.modulation
        symbols, message = equaliser.equalise(found), modulation.modulate(bits)
        decided = modulation.decide(symbols)
        self.picture.deliver(reading.name, decided)
        gain, interference = fit(symbols.copy(), message, float(np.vdot(message, message).real))
        power_mw = abs(equaliser.gain) ** 2 * (abs(gain) ** 2 + interference)
        return replace(
            reading,
            bits=len(bits),
            errors=int(np.count_nonzero(decided != bits)),
            sinr_db=to_db(abs(gain) ** 2 / interference),
            power_mw=max(power_mw - self.bench.noise_mw(probe.number, probe.path_gain), 0.0),
            constellation=symbols[:_CONSTELLATION_POINTS].copy(),
            picture=self.picture.copy_of(reading.name),
        )

    def _play(self, model: Model, bits: Bits | None = None) -> list[Reception | None]:
        self.channels = {}  # stays empty if a radio fails
        self._link.load(model)
        bits = np.zeros(self.bench.layout.bits, np.uint8) if bits is None else bits
        receptions = self._link.play(self._link.waveform(bits), self._probes)
        amplitude = sounding_share_mw(model.scenario) ** 0.5
        for site, found in zip(self.sites, receptions, strict=True):
            if found:
                self.channels[site.name] = found.sounded.astype(complex).conj() / amplitude
        if self.bench.radiates:
            self.drift.update({name: h for name, h in self.channels.items() if name != "receiver"})
        return receptions


def _sinr_db(model: Model, node: Node) -> float:
    """In the relay's slot alone, which is all that a probe hears."""
    return to_db(float(model.sinr_at(node.angle_deg, node.distance_m)[0]))
