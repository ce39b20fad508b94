"""The one meaning of "can read the message", and the warning for when the wrong node can."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from dmrelay._design.design import LEAST_RATE
from dmrelay._model.channels import sector_corners_deg, sector_lobes
from dmrelay._model.model import Model
from dmrelay._phy.modulation import Modulation
from dmrelay._scenario.nodes import Eavesdropper
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import FloatArray, to_db

READABLE_BER = 1e-2
"""An eavesdropper with this BER or less can read the message: a common code corrects that much."""

_MOST_NAMED = 4
_SAFELY_BELOW = 0.8  # 1 dB
_NOTABLE_CUT = 0.2  # of the worst-case rate


class EavesdropperSinr(NamedTuple):
    """A node that must not read the message, at one place. The SINR is linear."""

    name: str
    angle_deg: float
    distance_m: float
    sinr: float


def readable_sinr(scenario: Scenario) -> float:
    """The linear SINR at which the scenario's modulation has READABLE_BER."""
    return _threshold(scenario.waveform.constellation)


def worst_listeners(model: Model, *, quick: bool = False) -> list[EavesdropperSinr]:
    """Each eavesdropper where it hears best in its sector, and a harvester that is not trusted.

    If `quick`, a grid serves wherever it leaves no doubt, though it may miss a narrow spike.
    """
    scenario, found = model.scenario, []
    limits = readable_sinr(scenario), model.sinr(scenario.receiver)
    for number, node in enumerate(scenario.untrusted_nodes, 1):
        name = f"eavesdropper {number}" if number <= len(scenario.eavesdroppers) else "harvester"
        angles_deg, sinr = (quick and _on_a_grid(model, node, limits)) or model.sinr_peaks(node)
        angle_deg = float(angles_deg[sinr.argmax()])
        found.append(EavesdropperSinr(name, angle_deg, node.distance_m, float(sinr.max())))
    return found


def not_secret(
    scenario: Scenario, eavesdroppers: Sequence[EavesdropperSinr], rate: float, scheme: str = ""
) -> str | None:
    """Who can read the message, where, and what to try. None if the message is secret.

    It is not secret if an eavesdropper can read it, or if the worst-case secrecy `rate` is 0.
    A name may come several times, and its highest SINR counts.
    """
    best = {each.name: each for each in sorted(eavesdroppers, key=lambda each: each.sinr)}
    ranked = sorted(best.values(), key=lambda each: -each.sinr)
    readers = [each for each in ranked if each.sinr >= readable_sinr(scenario)]
    if not ranked or not (readers or rate < LEAST_RATE):
        return None
    if readers:
        more = [f"{len(readers) - _MOST_NAMED} more"] * (len(readers) > _MOST_NAMED)
        who = f"{_listed([*map(_place, readers[:_MOST_NAMED]), *more])} can read it"
    else:
        who = f"{_place(ranked[0])} hears it at least as well as the receiver"
    left = f"Only a wiretap code, at up to {rate:.2f} bit/s/Hz, would keep it secret."
    if rate < LEAST_RATE:
        left = "There is no positive secrecy rate: the worst case is 0."
    return f"NOT SECRET: {who}. {left} Try {remedies(scenario, scheme)}."


def cut_by_collusion(worst_case_rate: float, colluding_rate: float, scheme: str = "") -> str | None:
    """A sentence, if eavesdroppers that share their samples take much of the rate."""
    if worst_case_rate < LEAST_RATE or colluding_rate > (1 - _NOTABLE_CUT) * worst_case_rate:
        return None
    remedy = "" if scheme == "colluding" else " --scheme colluding guards against them."
    return (
        "Eavesdroppers that share their samples can cancel artificial noise, which cuts the rate "
        f"from {worst_case_rate:.2f} to {colluding_rate:.2f} bit/s/Hz.{remedy}"
    )


def remedies(scenario: Scenario, scheme: str) -> str:
    """What raises a secrecy rate, as the end of a sentence."""
    steps = [] if scheme in ("worst-case", "colluding") else ["--scheme worst-case"]
    steps += ["more array.elements", *["a lower harvester.min_dbm"] * bool(scenario.harvester)]
    return _listed([*steps, "a wider angle between the receiver and the eavesdroppers"], "or")


def _on_a_grid(
    model: Model, node: Eavesdropper, limits: Sequence[float]
) -> tuple[FloatArray, FloatArray] | None:
    """Angles and SINRs, unless their peak is just short of one of the limits."""
    scenario = model.scenario
    angles_deg = sector_corners_deg(scenario, node, 32 + int(16 * sector_lobes(scenario, node)))
    sinr = model.sinr_at(angles_deg, node.distance_m)
    close = any(_SAFELY_BELOW * limit < sinr.max() < limit for limit in limits)
    return None if close else (angles_deg, sinr)


@cache
def _threshold(modulation: Modulation) -> float:
    return float(modulation.sinr_for(READABLE_BER))


def _place(eavesdropper: EavesdropperSinr) -> str:
    name, angle_deg, distance_m, sinr = eavesdropper
    return f"{name} at {round(angle_deg, 1):g} degrees and {distance_m:g} m ({to_db(sinr):.1f} dB)"


def _listed(parts: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
