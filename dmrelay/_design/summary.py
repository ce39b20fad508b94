"""What a design achieves, recomputed from its weights alone."""

from dataclasses import asdict
from typing import Any

from dmrelay._design.constraints import breaches
from dmrelay._design.design import LEAST_RATE, Design
from dmrelay._design.readable import readable_sinr
from dmrelay._errors import InputError
from dmrelay._model import Model, qpsk_ber
from dmrelay._scenario import Eavesdropper, Node, Scenario
from dmrelay._units import to_db

_NOTABLE_GAP = 1e-3  # bit/s/Hz


def summarise(scenario: Scenario, design: Design) -> dict[str, Any]:
    """Rates, powers, the SINR at every node and any warnings, as `solve --json` prints them."""
    check_fits(scenario, design)
    model = Model(scenario, design.W, design.an_weights)
    sent, broken = model.element_powers.summed(), breaches(model)
    return {
        "format_version": 1,
        "scheme": design.scheme,
        "scheme_sha256": design.scheme_sha256,
        "feasible": not broken,
        "broken": [asdict(breach) for breach in broken],
        "secrecy_rate": model.secrecy_rate,
        "ergodic_secrecy_rate": model.ergodic_secrecy_rate,
        "worst_case_secrecy_rate": model.worst_case_secrecy_rate,
        "upper_bound": design.upper_bound,
        "solve_seconds": design.solve_seconds,
        "elements": scenario.array.elements,
        "an_rank": design.an_weights.shape[1] if sent.an_mw else 0,
        "power_mw": float(sent.total_mw),
        "message_mw": float(sent.message_mw),
        "forwarded_noise_mw": float(sent.forwarded_noise_mw),
        "an_mw": float(sent.an_mw),
        "peak_element_mw": float(model.element_powers.total_mw.max()),
        "harvest_mw": model.harvest_mw if scenario.harvester else None,
        "nodes": [_describe(model, name, node) for name, node in _receiving_nodes(scenario)],
        "trace": list(design.trace),
        "warnings": warnings_of(model, design),
    }


def check_fits(scenario: Scenario, design: Design) -> None:
    if len(design.W) != scenario.array.elements:
        raise InputError(
            f"the design has {len(design.W)} elements, and {scenario.origin} has array.elements = "
            f"{scenario.array.elements}. Give the scenario that the design was solved for."
        )


def warnings_of(model: Model, design: Design) -> list[str]:
    """What a user must know before trusting the design."""
    scenario, warnings = model.scenario, []
    if broken := breaches(model):
        warnings.append(f"INFEASIBLE: the design {', and '.join(map(str, broken))}.")
    rate = model.worst_case_secrecy_rate if design.scheme == "worst-case" else model.secrecy_rate
    if rate < LEAST_RATE:
        effect = "keeps nothing secret" if design.W.any() else "forwards no message"
        remedy = "Move" if design.scheme in ("srm", "worst-case") else "Try srm, move"
        warnings.append(
            f"{design.scheme} finds no positive secrecy rate, and its design {effect}. "
            f"{remedy} the receiver from the eavesdroppers, add elements or ask for less harvest."
        )
    if design.upper_bound is not None and (gap := design.upper_bound - rate) > _NOTABLE_GAP:
        warnings.append(f"the design may be up to {gap:.3f} bit/s/Hz short of the best.")
    if scenario.harvester and scenario.harvester.trusted:
        sinr = model.sinr(scenario.harvester)
        decodes = sinr >= readable_sinr(scenario)
        if decodes or sinr >= model.sinr(scenario.receiver) > 0:
            risk = "could decode the message" if decodes else "hears as much as the receiver"
            warnings.append(
                f"the harvester {risk}, at an SINR of {to_db(sinr):.1f} dB. "
                "Set harvester.trusted = false to guard against it."
            )
    return warnings


def _receiving_nodes(scenario: Scenario) -> list[tuple[str, Node]]:
    nodes: list[tuple[str, Node]] = [("receiver", scenario.receiver)]
    if scenario.harvester:
        nodes.append(("harvester", scenario.harvester))
    return nodes + [(f"eavesdropper {n}", node) for n, node in enumerate(scenario.eavesdroppers, 1)]


def _describe(model: Model, name: str, node: Node) -> dict[str, Any]:
    sinr = model.sinr(node)
    facts = {"name": name, "angle_deg": node.angle_deg}
    facts |= {"sinr_db": to_db(sinr), "ber": float(qpsk_ber(sinr))}
    if isinstance(node, Eavesdropper):
        angles_deg, peaks = model.sinr_peaks(node)
        facts["mean_sinr_db"] = to_db(model.mean_sinr(node))
        facts["worst_sinr_db"] = to_db(float(peaks.max()))
        facts["worst_angle_deg"] = float(angles_deg[peaks.argmax()])
    return facts
