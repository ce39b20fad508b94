"""The probes of a live link: which node each stands for, and what each makes of a frame."""

from dataclasses import replace

import numpy as np

from dmrelay._bench.interface import Bench, BenchFacts
from dmrelay._errors import InputError
from dmrelay._model.model import Model
from dmrelay._phy.count import ErrorCounter
from dmrelay._relay.relay import pilot_boost, sounding_share_mw
from dmrelay._results.positions import probes_in
from dmrelay._scenario.nodes import Eavesdropper, Harvester, NamedNode, Node
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import Bits, to_db
from dmrelay._workflows.live.picture import PictureStream
from dmrelay._workflows.live.steering import silent
from dmrelay._workflows.live.turn import ProbeReading
from dmrelay._workflows.measuring.link import Heard, Link, Probe

_ROLES = ["receiver", "eavesdropper", "harvester", "source"]


class LiveProbes:
    """Probes that all hear every frame, the receiver's first. They are sounded at once.

    On radios every figure comes from a probe's own samples, since noise that software adds hides
    nothing from a real antenna.
    """

    readings: tuple[ProbeReading, ...]
    """What each probe made of the last frame."""
    noise_mw: float
    """The scenario's noise, or the quietest radio's if that is less."""

    def __init__(self, bench: Bench, scenario: Scenario, picture: PictureStream) -> None:
        self.bench = bench
        self.picture = picture
        self.noise_mw = scenario.power.noise_mw
        no_message = silent(scenario)
        self._link = Link(bench, no_message)
        self._nodes: list[NamedNode] = []
        self.place(scenario)
        self.send(no_message, no_message)

    def place(self, scenario: Scenario) -> None:
        """Put the probes at this scenario's nodes. The readings stay if only the receiver moved."""
        before = self._nodes
        self._nodes = _nodes_with_probes(scenario, self.bench.facts)
        self._probes = [Probe(node.place, boost=_boost(scenario, node)) for *_, node in self._nodes]
        if self._nodes[1:] != before[1:]:
            self._forget()

    def send(self, sent: Model, ideal: Model) -> None:
        """Send one frame with the weights of `sent`. `ideal` is their design on an ideal array."""
        # The receiver's reading has the place that the beam was aimed at.
        self._nodes[0] = NamedNode("receiver", "receiver", ideal.scenario.receiver)
        self._forget()
        link = self._link
        link.load(sent)
        bits = np.zeros(link.layout.bits, np.uint8)
        if sent.W.any():
            bits = self.picture.next_frame(len(bits))
        heard, _ = link.play(link.waveform(bits), self._probes)
        self.readings = tuple(
            self._measure(reading, frame, probe.boost, bits, ideal)
            for reading, frame, probe in zip(self.readings, heard, self._probes, strict=True)
        )

    def _forget(self) -> None:
        self.readings = tuple(map(self._blank_reading, self._nodes))

    def _blank_reading(self, named: NamedNode) -> ProbeReading:
        name, role, node = named
        trusted = node.trusted if isinstance(node, Harvester) else role == "receiver"
        picture = self.picture.copy_of(name)
        return ProbeReading(name, role, trusted, node.angle_deg, node.distance_m, picture)

    def _measure(
        self, reading: ProbeReading, heard: Heard, boost: float, bits: Bits, ideal: Model
    ) -> ProbeReading:
        """Powers are divided by `boost`, which refers them to one antenna."""
        reception = heard.own_reception()
        if reception is None:
            return replace(reading, lost=heard.lost)
        noise_mw = (heard.own_noise_mw or heard.noise_mw) / boost
        if heard.own:
            self.noise_mw = min(self.noise_mw, noise_mw)
        amplitude = np.sqrt(boost * sounding_share_mw(ideal.scenario))
        reading = replace(reading, channel=reception.sounded.conj() / amplitude, noise_mw=noise_mw)
        if not ideal.W.any():
            return reading

        # Each frame is equalised on its own pilots, since the channel and the weights change.
        counter = ErrorCounter(pilot_boost(self._link.model))
        self.picture.deliver(reading.name, counter.add(reception, bits))
        heard_mw = (counter.message_power + counter.interference_power) / boost
        expected = ideal.powers_at(reading.angle_deg, reading.distance_m)
        return replace(
            reading,
            picture=self.picture.copy_of(reading.name),
            bits=counter.bits,
            errors=counter.errors,
            sinr_db=to_db(counter.sinr),
            sinr_model_db=to_db(expected.sinr(noise_mw).item()),
            power_mw=max(heard_mw - noise_mw, 0.0),
            constellation=counter.constellation,
        )


def separate_nodes(scenario: Scenario) -> list[NamedNode]:
    """Those with an antenna of their own, which a splitting harvester lacks. The receiver leads."""
    nodes = sorted(scenario.nodes, key=lambda each: _ROLES.index(each.role))
    if scenario.harvester and scenario.harvester.split:
        return [each for each in nodes if each.role != "harvester"]
    return nodes


def _boost(scenario: Scenario, node: Node) -> float:
    """Combining antennas that share a channel multiplies all but their own noise."""
    return node.antennas if isinstance(node, Eavesdropper) else scenario.share_of(node)


def _nodes_with_probes(scenario: Scenario, facts: BenchFacts) -> list[NamedNode]:
    """A fixed probe is the receiver or the harvester if it stands there, and else an eavesdropper.

    In a listed eavesdropper's sector it takes that one's distance, and otherwise the receiver's.
    """
    nodes = [each for each in separate_nodes(scenario) if each.role != "source"]
    if not facts.radiates:
        return nodes
    if facts.fixed_angles_deg is None:
        return nodes[: facts.probes]
    receiver = nodes[0]
    probes = []
    for number, angle_deg in enumerate(facts.fixed_angles_deg, 1):
        there = [each for each in nodes if each not in probes and _covers(each.node, angle_deg)]
        if there and there[0].role != "eavesdropper":
            probes.append(there[0])
        else:
            host = there[0] if there else receiver
            node = Node(angle_deg=angle_deg, distance_m=host.node.distance_m)
            probes.append(NamedNode(f"probe {number}", "eavesdropper", node))
    if receiver not in probes:
        raise InputError(
            f"{scenario.origin}: no probe of the bench stands at receiver.angle_deg = "
            f"{scenario.receiver.angle_deg:g}. Give the angle at which the receiver starts."
        )
    probes.remove(receiver)
    return [receiver, *probes]


def _covers(node: Node, angle_deg: float) -> bool:
    span_deg = node.span_deg if isinstance(node, Eavesdropper) else (node.angle_deg, node.angle_deg)
    return bool(probes_in(span_deg, [angle_deg]))
