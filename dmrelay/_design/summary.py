"""What a design achieves, recomputed from its weights alone."""

import math
from dataclasses import asdict
from typing import Any

from dmrelay._design.assumptions import assumptions
from dmrelay._design.choice import base_name, parameters_of
from dmrelay._design.constraints import violations
from dmrelay._design.decodability import (
    not_secret,
    readable_sinr,
    remedies,
    worst_eavesdroppers,
)
from dmrelay._design.design import Design
from dmrelay._design.parameters import ROBUSTNESS_COST
from dmrelay._errors import InputError, option
from dmrelay._model.eavesdropping import first_slot_sinr
from dmrelay._model.guard import (
    UNLISTED,
    GuardSector,
    grating_lobes_deg,
    guard_sectors,
    guard_wedges_deg,
    unknown_spans_deg,
)
from dmrelay._model.model import Model, Peak
from dmrelay._scenario.nodes import Eavesdropper, Harvester, Node
from dmrelay._scenario.scenario import Scenario
from dmrelay._scenario.threats import FirstHop
from dmrelay._units import to_db

ALARMS = ("NOT SECRET", "NO MESSAGE", "INFEASIBLE")
"""A warning that starts with one of these is shown above every figure."""

_NOTABLE_GAP = 1e-3  # bit/s/Hz
_OBJECTIVES = {"worst-case": "worst_case_secrecy_rate", "colluding": "colluding_secrecy_rate"}


def summarise(scenario: Scenario, design: Design) -> dict[str, Any]:
    """Rates, powers, the SINR at every node and any warnings, as `solve --json` prints them.

    `docs/designs.md` explains each key.

    Args:
        scenario: The array, the powers and the nodes.
        design: Any weights. The key `feasible` says whether they keep to the constraints.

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
        "colluding_rate_is_exact": bool(model._worst_collusion.exact)
        and not (scenario.first_hop and len(scenario.untrusted_nodes) > 1),
        "secrecy_rate_if_source_heard": _rate_if_source_heard(model),
        "assumptions": assumptions(scenario),
        "guard": _guard_zone(scenario),
        "modulation": scenario.waveform.modulation,
        "constellation_secrecy_rate": model.constellation_secrecy_rate(),
        "upper_bound": design.upper_bound,
        "solve_seconds": design.solve_seconds,
        "elements": scenario.array.elements,
        "an_rank": design.an_weights.shape[1] if sent.an_mw else 0,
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

    If `quick`, the sectors are checked on a grid, which may miss a narrow spike.
    """
    scenario, warnings = model.scenario, []
    if alarm := _secrecy_alarm(model, design, quick):
        warnings.append(alarm)
    if broken := violations(model):
        warnings.append(f"INFEASIBLE: the design {', and '.join(map(str, broken))}.")
    warnings += filter(None, [_shortfall(model, design)])
    if scenario.first_hop and scenario.first_hop.clear_m and not scenario.guard:
        warnings.append("first_hop.clear_m has no effect without a [guard] table.")
    if design.scheme.startswith("worst-case(") and not scenario.guard:
        warnings.append("robustness_cost has no effect without a [guard] table.")
    for key in ("response_columns", "response_plane", "response_polarisation"):
        if getattr(scenario.array, key) and not scenario.array.response:
            warnings.append(f"array.{key} has no effect without array.response.")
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


def _shortfall(model: Model, design: Design) -> str | None:
    """A warning if the design is further from its bound than its scheme means it to be."""
    scenario, scheme = model.scenario, base_name(design.scheme)
    if design.upper_bound is None:
        return None
    gap, meant = design.upper_bound - getattr(model, objective_of(scheme)), 0.0
    if scenario.guard and scheme in _OBJECTIVES:
        meant = parameters_of(design.scheme).get("robustness_cost", ROBUSTNESS_COST)
    if gap <= meant + _NOTABLE_GAP:
        return None
    if scenario.first_hop and scheme != "worst-case":
        return (
            f"{scheme} does not design against [first_hop]. Try {option('scheme', 'worst-case')}."
        )
    return f"the design may be up to {gap:.3f} bit/s/Hz short of the best."


def _secrecy_alarm(model: Model, design: Design, quick: bool = False) -> str | None:
    if model.message_beam.any():
        eavesdroppers = worst_eavesdroppers(model, quick=quick)
        leak = max((each.sinr for each in eavesdroppers), default=0.0)
        rate = math.log2((1 + model.sinr(model.scenario.receiver)) / (1 + leak)) / 2
        return not_secret(model.scenario, eavesdroppers, rate, design.scheme)
    if base_name(design.scheme) == "nsp":
        return f"NO MESSAGE: {design.scheme} gives all the power to the AN. Lower an_share."
    return (
        f"NO MESSAGE: {design.scheme} finds no positive secrecy rate, and its design forwards "
        f"nothing. Try {remedies(model.scenario, design.scheme)}."
    )


def _rate_if_source_heard(model: Model) -> float | None:
    scenario = model.scenario
    if scenario.first_hop or not (scenario.guard or scenario.untrusted_nodes):
        return None
    if scenario.guard:  # an unlisted eavesdropper could stand right beside the source
        return 0.0
    heard = scenario.model_copy(update={"first_hop": FirstHop(loss_db=0, clear_m=None)})
    return model._over(heard).worst_case_secrecy_rate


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
    if isinstance(node, Eavesdropper):
        worst = model.worst_angle(node)
        facts["worst_sinr_db"], facts["worst_angle_deg"] = to_db(worst.sinr), worst.angle_deg
        if not isinstance(node, GuardSector):
            facts["mean_sinr_db"] = to_db(model.mean_sinr(node))
        if scenario.first_hop:
            facts["first_slot_sinr_db"] = to_db(float(first_slot_sinr(scenario, *worst[:2])))
        elif node.noiseless:
            facts["distance_m"] = None
    return facts | {"can_read": worst.sinr >= readable_sinr(scenario)}
