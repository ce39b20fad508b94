"""What a design achieves, recomputed from its weights alone."""

from dataclasses import asdict
from typing import Any

from dmrelay._design.constraints import violations
from dmrelay._design.coverage import coverage_of, readable_sinr
from dmrelay._design.design import Design, model_of
from dmrelay._model.first_slot import first_slot_sinr
from dmrelay._model.guard import grating_lobes_deg, guard_wedges_deg, unknown_spans_deg
from dmrelay._model.model import Model, Peak
from dmrelay._model.threats import UNLISTED, GuardSector, guard_sectors
from dmrelay._report.coverage import assumptions
from dmrelay._report.design_warnings import not_secret, warnings_of
from dmrelay._scenario.nodes import Eavesdropper, Harvester, Node
from dmrelay._scenario.scenario import Scenario
from dmrelay._scenario.threats import FirstHop
from dmrelay._units import to_db


def summarise(scenario: Scenario, design: Design) -> dict[str, Any]:
    """Rates, powers, the SINR at every node and any warnings, as `solve --json` prints them.

    `docs/designs.md` explains each key.

    Args:
        scenario: The array, the powers and the nodes.
        design: Any weights. The key `feasible` says whether they keep to the constraints.

    Returns:
        A dictionary that can be written as JSON.

    >>> scenario = dmrelay.load_scenario()
    >>> design = dmrelay.solve(scenario)
    >>> summary = dmrelay.summarise(scenario, dmrelay.Design(design.W, 10 * design.an_weights))
    >>> summary["feasible"], summary["broken"][0]["key"]
    (False, 'power.relay_dbm')
    """
    model = model_of(scenario, design)
    coverage = coverage_of(model)
    broken = violations(model)
    sent = model.element_powers.summed()
    return {
        "format_version": 1,
        "scheme": design.scheme,
        "scheme_sha256": design.scheme_sha256,
        "feasible": not broken,
        "broken": [asdict(violation) for violation in broken],
        "secret": bool(sent.message_mw) and not not_secret(coverage),
        "secrecy_rate": model.secrecy_rate,
        "ergodic_secrecy_rate": model.ergodic_secrecy_rate,
        "worst_case_secrecy_rate": model.worst_case_secrecy_rate,
        "colluding_secrecy_rate": model.colluding_secrecy_rate,
        "colluding_rate_is_exact": bool(model.worst_collusion.exact)
        and not (scenario.first_hop and len(scenario.untrusted_nodes) > 1),
        "secrecy_rate_if_source_heard": _rate_if_source_heard(model),
        "assumptions": assumptions(coverage),
        "guard": _guard_zone(scenario),
        "modulation": scenario.waveform.modulation,
        "constellation_secrecy_rate": model.constellation_secrecy_rate(),
        "upper_bound": design.upper_bound,
        "solve_seconds": design.solve_seconds,
        "elements": scenario.array.elements,
        "an_rank": design.an_rank,
        "power_mw": float(sent.total_mw),
        "message_mw": float(sent.message_mw),
        "forwarded_noise_mw": float(sent.forwarded_noise_mw),
        "forwarded_jamming_mw": float(sent.jamming_mw),
        "an_mw": float(sent.an_mw),
        "peak_element_mw": float(model.element_powers.total_mw.max()),
        "harvest_mw": model.harvest_mw if scenario.harvester else None,
        "nodes": _nodes(model),
        "trace": list(design.trace),
        "warnings": warnings_of(model, design),
    }


def _rate_if_source_heard(model: Model) -> float | None:
    scenario = model.scenario
    if scenario.first_hop or not (scenario.guard or scenario.untrusted_nodes):
        return None
    if scenario.guard:  # an unlisted eavesdropper could stand right beside the source
        return 0.0
    heard = scenario.model_copy(update={"first_hop": FirstHop(loss_db=0, clear_m=None)})
    return model.heard_in(heard).worst_case_secrecy_rate


def _guard_zone(scenario: Scenario) -> dict[str, Any] | None:
    if not scenario.guard:
        return None
    return {
        "empty_deg": [*map(list, guard_wedges_deg(scenario))],
        "unknown_deg": [*map(list, unknown_spans_deg(scenario))],
        "grating_lobes_deg": grating_lobes_deg(scenario),
    }


def _nodes(model: Model) -> list[dict[str, Any]]:
    scenario = model.scenario
    nodes: list[tuple[str, Node | None]] = [("receiver", scenario.receiver)]
    nodes += [("harvester", scenario.harvester)]
    nodes += [(f"eavesdropper {n}", node) for n, node in enumerate(scenario.eavesdroppers, 1)]
    if sectors := guard_sectors(scenario):
        nodes.append((UNLISTED, max(sectors, key=lambda sector: model.worst_angle(sector).sinr)))
    return [_describe(model, name, node) for name, node in nodes if node]


def _describe(model: Model, name: str, node: Node) -> dict[str, Any]:
    scenario = model.scenario
    if isinstance(node, Harvester) and not node.trusted:
        place = worst = model.worst_angle(scenario.untrusted_nodes[-1])
    elif isinstance(node, GuardSector):  # it has no nominal place
        place = worst = model.worst_angle(node)
    else:
        place = worst = Peak(node.angle_deg, node.distance_m, model.sinr(node))
    facts = {"name": name, "angle_deg": place.angle_deg, "distance_m": place.distance_m}
    facts["sinr_db"] = to_db(place.sinr)
    facts["ber"] = float(scenario.waveform.constellation.ber(place.sinr))
    if isinstance(node, Eavesdropper | GuardSector):
        worst = model.worst_angle(node)
        facts["worst_sinr_db"], facts["worst_angle_deg"] = to_db(worst.sinr), worst.angle_deg
        if not isinstance(node, GuardSector):
            facts["mean_sinr_db"] = to_db(model.mean_sinr(node))
        if scenario.first_hop:
            facts["first_slot_sinr_db"] = to_db(float(first_slot_sinr(scenario, *worst[:2])))
        elif node.noiseless:
            facts["distance_m"] = None
    return facts | {"can_read": worst.sinr >= readable_sinr(scenario)}
