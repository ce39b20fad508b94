"""Which probe stands for which node."""

from dataclasses import dataclass
from typing import Literal

from dmrelay._bench.interface import Bench
from dmrelay._errors import InputError
from dmrelay._results.positions import probes_in
from dmrelay._scenario.nodes import Eavesdropper, Node
from dmrelay._scenario.scenario import Scenario

Role = Literal["receiver", "eavesdropper", "harvester"]


@dataclass(frozen=True)
class ProbeSite:
    """A probe's name, and where it stood when it was set up. The receiver may have left since."""

    name: str
    role: Role
    node: Node
    trusted: bool = False


def node_sites(scenario: Scenario) -> list[ProbeSite]:
    """A probe at each node, the receiver's first."""
    sites = [ProbeSite("receiver", "receiver", scenario.receiver, trusted=True)]
    for number, node in enumerate(scenario.eavesdroppers, 1):
        sites.append(ProbeSite(f"eavesdropper {number}", "eavesdropper", node))
    if harvester := scenario.harvester:
        sites.append(ProbeSite("harvester", "harvester", harvester, harvester.trusted))
    return sites


def bench_sites(scenario: Scenario, bench: Bench) -> list[ProbeSite]:
    """The probes of a bench of radios, the receiver's first.

    A fixed probe counts as an eavesdropper at the receiver's distance, unless it stands at the
    harvester's angle or in a listed eavesdropper's sector. It then takes that node's distance.
    """
    nodes = node_sites(scenario)
    if bench.fixed_angles_deg is None:
        return nodes[: bench.probes]
    sites: list[ProbeSite] = []
    for number, angle_deg in enumerate(bench.fixed_angles_deg, 1):
        here = [site for site in nodes if _holds(site.node, angle_deg)]
        if nodes[0] in here and nodes[0] not in sites:
            sites.insert(0, nodes[0])
            continue
        like = next((site for site in here if site.role != "receiver"), None)
        node = Node(angle_deg=angle_deg, distance_m=(like or nodes[0]).node.distance_m)
        if like and like.role == "harvester" and like not in sites:
            sites.append(like)
        else:
            sites.append(ProbeSite(f"probe {number}", "eavesdropper", node))
    if nodes[0] not in sites:
        raise InputError(
            f"{scenario.origin}: no probe of the bench stands at receiver.angle_deg = "
            f"{scenario.receiver.angle_deg:g}. Give the angle at which the receiver starts."
        )
    return sites


def _holds(node: Node, angle_deg: float) -> bool:
    span_deg = node.span_deg if isinstance(node, Eavesdropper) else (node.angle_deg,) * 2
    return bool(probes_in(span_deg, [angle_deg]))
