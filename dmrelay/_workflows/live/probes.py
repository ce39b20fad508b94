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

_ROLES = ("receiver", "eavesdropper", "harvester")


class LiveProbes:
    """Probes that all hear every frame, the receiver's first.

    On radios every figure comes from a probe's own samples, since noise that software adds hides
    nothing from a real antenna.
    """

    def __init__(self, bench: Bench, scenario: Scenario, picture: PictureStream) -> None:
        self.bench = bench
        self.picture = picture
        self._link = Link(bench, silent(scenario))
        self.place(scenario)

    def place(self, scenario: Scenario) -> None:
        """Put the probes at this scenario's nodes."""
        self._nodes = _nodes_with_probes(scenario, self.bench.facts)
        self.forget()

    def forget(self) -> None:
        """Leave `readings`, which holds what each probe made of the last frame, with no figures."""
        self.readings = tuple(map(self._blank_reading, self._nodes))

    def send(self, sent: Model, ideal: Model) -> None:
        """Send one frame with the weights of `sent`. `ideal` is their design on an ideal array."""
        self.forget()
        link = self._link
        link.load(sent)
        bits = np.zeros(link.layout.bits, np.uint8)
        if sent.W.any():
            bits = self.picture.next_frame(len(bits))
        probes = [Probe(each.node.place) for each in self._nodes]
        heard, _ = link.play(link.waveform(bits), probes)

        aimed = ideal.scenario.receiver
        receiver, *others = self.readings
        receiver = replace(receiver, angle_deg=aimed.angle_deg, distance_m=aimed.distance_m)
        self.readings = tuple(
            self._measure(reading, frame, bits, ideal)
            for reading, frame in zip([receiver, *others], heard, strict=True)
        )

    def _blank_reading(self, named: NamedNode) -> ProbeReading:
        name, role, node = named
        trusted = node.trusted if isinstance(node, Harvester) else role == "receiver"
        picture = self.picture.copy_of(name)
        return ProbeReading(name, role, trusted, node.angle_deg, node.distance_m, picture)

    def _measure(
        self, reading: ProbeReading, heard: Heard, bits: Bits, ideal: Model
    ) -> ProbeReading:
        reception = heard.own_reception()
        if reception is None:
            return replace(reading, lost=heard.lost)
        noise_mw = heard.own_noise_mw or heard.noise_mw
        gains = reception.sounded.astype(complex) / sounding_share_mw(ideal.scenario) ** 0.5
        reading = replace(reading, channel=gains.conj(), noise_mw=noise_mw)
        if not ideal.W.any():
            return reading

        # Each frame is equalised on its own pilots, since the channel and the weights change.
        counter = ErrorCounter(pilot_boost(self._link.model))
        self.picture.deliver(reading.name, counter.add(reception, bits))
        expected = ideal.powers_at(reading.angle_deg, reading.distance_m)
        return replace(
            reading,
            picture=self.picture.copy_of(reading.name),
            bits=counter.bits,
            errors=counter.errors,
            sinr_db=to_db(counter.sinr),
            sinr_model_db=to_db(expected.sinr(noise_mw).item()),
            power_mw=max(counter.message_power + counter.interference_power - noise_mw, 0.0),
            constellation=counter.constellation,
        )


def _nodes_with_probes(scenario: Scenario, facts: BenchFacts) -> list[NamedNode]:
    """A fixed probe is the receiver or the harvester if it stands there, and else an eavesdropper.

    In a listed eavesdropper's sector it takes that one's distance, and otherwise the receiver's.
    """
    nodes = [each for role in _ROLES for each in scenario.nodes if each.role == role]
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
