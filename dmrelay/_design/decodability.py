"""The one meaning of "can read the message", and the warning for when an eavesdropper can."""

from collections.abc import Sequence

from dmrelay._design.choice import base_name
from dmrelay._design.coverage import READABLE_BER as READABLE_BER  # MOVING
from dmrelay._design.coverage import Listener
from dmrelay._design.coverage import readable_sinr as readable_sinr  # MOVING
from dmrelay._design.design import BASELINES, LEAST_RATE
from dmrelay._errors import option
from dmrelay._files.explain import listed
from dmrelay._model.channels import sector_corners_deg, sector_lobes
from dmrelay._model.guard import UNLISTED, grating_lobes_deg, named_eavesdroppers
from dmrelay._model.model import Model, Peak
from dmrelay._scenario.nodes import Eavesdropper
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import to_db

EavesdropperSinr = Listener  # MOVING

_MOST_NAMED = 4
_SAFELY_BELOW = 0.8  # 1 dB
_NOTABLE_CUT = 0.2  # of the worst-case rate


def worst_eavesdroppers(model: Model, *, quick: bool = False) -> list[Listener]:
    """Each of the `named_eavesdroppers`, at the place where it hears best.

    If `quick`, a grid serves wherever it leaves no doubt, though it may miss a narrow spike.
    """
    scenario = model.scenario
    quick = quick and not (scenario.guard or scenario.first_hop)
    return [
        Listener(name, *((quick and _on_a_grid(model, node)) or model.worst_angle(node)))
        for name, node in named_eavesdroppers(scenario)
    ]


def not_secret(
    scenario: Scenario, eavesdroppers: Sequence[Listener], rate: float, scheme: str = ""
) -> str | None:
    """A warning if the worst-case secrecy `rate` is 0, or if an eavesdropper can read the message.

    Only the first starts with NOT SECRET. A name may come several times, and its highest SINR
    counts. The remedies leave out `scheme`, which has been tried.
    """
    best = {each.name: each for each in sorted(eavesdroppers, key=lambda each: each.sinr)}
    ranked = sorted(best.values(), key=lambda each: -each.sinr)
    readers = [each for each in ranked if each.sinr >= readable_sinr(scenario)]
    if not ranked or not (readers or rate < LEAST_RATE):
        return None
    more = [f"{len(readers) - _MOST_NAMED} more"] * (len(readers) > _MOST_NAMED)
    who = listed([*(_place(scenario, each) for each in readers[:_MOST_NAMED] or ranked[:1]), *more])
    if rate >= LEAST_RATE:
        return (
            f"{who[0].upper()}{who[1:]} can read uncoded data. Secrecy needs a wiretap code: see "
            f"`dmrelay send`. To leak less, try {remedies(scenario, scheme)}."
        )
    what = "can read it" if readers else "hears it at least as well as the receiver"
    return (
        f"NOT SECRET: {who} {what}. There is no positive secrecy rate: the worst case is 0. "
        f"Try {remedies(scenario, scheme)}."
    )


def cut_by_collusion(
    worst_case_rate: float, colluding_rate: float, scheme: str = "", source_heard: bool = False
) -> str | None:
    """A sentence, if eavesdroppers that share their samples take much of the rate."""
    if worst_case_rate < LEAST_RATE or colluding_rate > (1 - _NOTABLE_CUT) * worst_case_rate:
        return None
    if source_heard:  # the rate is then a bound, and no scheme designs for it
        return (
            "Eavesdroppers that share their samples can cancel the AN and any jamming. The rate "
            f"against them may be as low as {colluding_rate:.2f} bit/s/Hz."
        )
    remedy = "" if scheme == "colluding" else f" Try {option('scheme', 'colluding')}."
    return (
        "Eavesdroppers that share their samples can cancel artificial noise, which cuts the rate "
        f"from {worst_case_rate:.2f} to {colluding_rate:.2f} bit/s/Hz.{remedy}"
    )


def remedies(scenario: Scenario, scheme: str) -> str:
    """What raises a secrecy rate, as the end of a sentence."""
    if grating_lobes_deg(scenario):
        if scenario.array.is_ideal_line and scenario.guard and (scenario.guard.axis_deg or 0) % 180:
            return "leaving out guard.axis_deg, since this array's line runs along 0 degrees"
        return "elements that stand closer together, so that the array has no grating lobes"
    hop = scenario.first_hop
    tried = base_name(scheme) == "worst-case" or (scheme == "colluding" and not hop)
    steps = {
        option("scheme", "worst-case"): not tried,
        "more jamming with first_hop.jam_dbm": hop,
        "a lower power.source_dbm": hop,
        "more array.elements": not hop,
        "a lower harvester.min_dbm": scenario.harvester and base_name(scheme) not in BASELINES,
        "a wider guard.half_width_deg": scenario.guard,
        "a wider angle between the receiver and the eavesdroppers": scenario.untrusted_nodes,
    }
    return listed([step for step, helps in steps.items() if helps], "or")


def _on_a_grid(model: Model, node: Eavesdropper) -> Peak | None:
    """The grid's highest SINR, unless that is just short of one that would bring a warning."""
    scenario = model.scenario
    angles_deg = sector_corners_deg(scenario, node, 32 + int(16 * sector_lobes(scenario, node)))
    sinr = model.sinr_at(angles_deg, node.distance_m)
    peak = Peak(float(angles_deg[sinr.argmax()]), node.distance_m, float(sinr.max()))
    limits = readable_sinr(scenario), model.sinr(scenario.receiver)
    return None if any(_SAFELY_BELOW * limit < peak.sinr < limit for limit in limits) else peak


def _place(scenario: Scenario, eavesdropper: Listener) -> str:
    name, angle_deg, distance_m, sinr = eavesdropper
    where = f"at {round(angle_deg, 1):g} degrees"
    noiseless = name == UNLISTED and scenario.guard and not scenario.guard.nearest_m
    distance = "any distance" if noiseless and not scenario.first_hop else f"{distance_m:.4g} m"
    return f"{'an ' * (name == UNLISTED)}{name} {where} and {distance} (SINR {to_db(sinr):.1f} dB)"
