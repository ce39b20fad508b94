"""What a design achieves, recomputed from its weights alone."""

import math
from dataclasses import asdict
from typing import Any

from dmrelay._design.choice import base_name
from dmrelay._design.constraints import violations
from dmrelay._design.decodability import (
    not_secret,
    readable_sinr,
    remedies,
    worst_listeners,
)
from dmrelay._design.design import Design
from dmrelay._errors import InputError
from dmrelay._model.model import Model
from dmrelay._scenario.nodes import Eavesdropper, Node
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import to_db

ALARMS = ("NOT SECRET", "NO MESSAGE", "INFEASIBLE")
"""The warnings that start so come first, and are to be shown above any figure."""

_NOTABLE_GAP = 1e-3  # bit/s/Hz
_OBJECTIVES = {"worst-case": "worst_case_secrecy_rate", "colluding": "colluding_secrecy_rate"}


def summarise(scenario: Scenario, design: Design) -> dict[str, Any]:
    """Rates, powers, the SINR at every node and any warnings, as `solve --json` prints them.

    It rates any weights. `feasible` says whether they keep to the scenario's constraints.

    >>> scenario = dmrelay.load_scenario()
    >>> design = dmrelay.solve(scenario)
    >>> summary = dmrelay.summarise(scenario, dmrelay.Design(design.W, 10 * design.an_weights))
    >>> summary["feasible"], summary["broken"][0]["key"]
    (False, 'power.relay_dbm')
    """
    model = model_of(scenario, design)
    sent, broken = model.element_powers.summed(), violations(model)
    return {
        "format_version": 1,
        "scheme": design.scheme,
        "scheme_sha256": design.scheme_sha256,
        "feasible": not broken,
        "broken": [asdict(violation) for violation in broken],
        "secret": not _secrecy_alarm(model, design),
        "secrecy_rate": model.secrecy_rate,
        "ergodic_secrecy_rate": model.ergodic_secrecy_rate,
        "worst_case_secrecy_rate": model.worst_case_secrecy_rate,
        "colluding_secrecy_rate": model.colluding_secrecy_rate,
        "colluding_rate_is_exact": bool(model._worst_collusion.exact),
        "modulation": scenario.waveform.modulation,
        "constellation_secrecy_rate": model.constellation_secrecy_rate(),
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


def model_of(scenario: Scenario, design: Design) -> Model:
    check_fits(scenario, design)
    return Model(scenario, design.W, design.an_weights)


def check_fits(scenario: Scenario, design: Design) -> None:
    if len(design.W) != scenario.array.elements:
        raise InputError(
            f"the design has {len(design.W)} elements, and {scenario.origin} has array.elements = "
            f"{scenario.array.elements}. Give the scenario that the design was solved for."
        )


def objective_of(scheme: str) -> str:
    """The key of the rate that the scheme's upper bound is on."""
    return _OBJECTIVES.get(base_name(scheme), "secrecy_rate")


def warnings_of(model: Model, design: Design, *, quick: bool = False) -> list[str]:
    """What a user must know before trusting the design, the gravest first.

    `quick` is that of `worst_listeners`.
    """
    scenario, warnings = model.scenario, []
    if alarm := _secrecy_alarm(model, design, quick):
        warnings.append(alarm)
    if broken := violations(model):
        warnings.append(f"INFEASIBLE: the design {', and '.join(map(str, broken))}.")
    if design.upper_bound is not None:
        gap = design.upper_bound - getattr(model, objective_of(design.scheme))
        if gap > _NOTABLE_GAP:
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


def _secrecy_alarm(model: Model, design: Design, quick: bool = False) -> str | None:
    if model.message_beam.any():
        eavesdroppers = worst_listeners(model, quick=quick)
        leak = max((each.sinr for each in eavesdroppers), default=0.0)
        rate = math.log2((1 + model.sinr(model.scenario.receiver)) / (1 + leak)) / 2
        return not_secret(model.scenario, eavesdroppers, rate, design.scheme)
    return (
        f"NO MESSAGE: {design.scheme} finds no positive secrecy rate, and its design forwards "
        f"nothing. Try {remedies(model.scenario, design.scheme)}."
    )


def _receiving_nodes(scenario: Scenario) -> list[tuple[str, Node]]:
    nodes: list[tuple[str, Node]] = [("receiver", scenario.receiver)]
    if scenario.harvester:
        nodes.append(("harvester", scenario.harvester))
    return nodes + [(f"eavesdropper {n}", node) for n, node in enumerate(scenario.eavesdroppers, 1)]


def _describe(model: Model, name: str, node: Node) -> dict[str, Any]:
    best_sinr = sinr = model.sinr(node)
    facts = {"name": name, "angle_deg": node.angle_deg, "distance_m": node.distance_m}
    facts |= {"sinr_db": to_db(sinr), "ber": float(model.scenario.waveform.constellation.ber(sinr))}
    if isinstance(node, Eavesdropper):
        angles_deg, peaks = model.sinr_peaks(node)
        best_sinr = float(peaks.max())
        facts["mean_sinr_db"] = to_db(model.mean_sinr(node))
        facts["worst_sinr_db"] = to_db(best_sinr)
        facts["worst_angle_deg"] = float(angles_deg[peaks.argmax()])
    return facts | {"can_read": best_sinr >= readable_sinr(model.scenario)}
