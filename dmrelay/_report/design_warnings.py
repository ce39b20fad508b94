"""What a user must know before trusting a design, and what to try instead."""

from dmrelay._design.choice import base_name, parameters_of
from dmrelay._design.constraints import ConstraintViolation, violations
from dmrelay._design.coverage import Coverage, Listener, coverage_of
from dmrelay._design.design import BASELINES, LEAST_RATE, ROBUSTNESS_COST, Design
from dmrelay._errors import option
from dmrelay._files.explain import listed
from dmrelay._model.guard import grating_lobes_deg
from dmrelay._model.model import Model
from dmrelay._model.threats import UNLISTED
from dmrelay._report.coverage import with_article
from dmrelay._report.words import angle, capitalised, some
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import to_db

ALARMS = ("NOT SECRET", "NO MESSAGE", "INFEASIBLE")
"""A warning that starts with one of these is shown above every figure."""

_NOTABLE_GAP = 1e-3  # bit/s/Hz, which is the accuracy that the solvers aim at
_NOTABLE_ALLOWANCE = 0.05  # bit/s/Hz. A table with -40 dB of noise costs about 0.02
_NOTABLE_CUT = 0.2  # of the worst-case rate
_OBJECTIVES = {"worst-case": "worst_case_secrecy_rate", "colluding": "colluding_secrecy_rate"}
_VERBS = {
    "power.relay_dbm": "sends",
    "power.element_dbm": "has an element that sends",
    "harvester.min_dbm": "harvests",
}


def warnings_of(model: Model, design: Design) -> list[str]:
    """All the warnings about a design, the gravest first."""
    coverage = coverage_of(model)
    if model.message_beam.any():
        gravest = not_secret(coverage, design.scheme)
    else:
        gravest = _no_message(coverage, design.scheme)
    warnings = [
        gravest,
        infeasible(model),
        _shortfall(model, design),
        *_idle_settings(model.scenario, design.scheme),
    ]
    for harvester in coverage.trusted_readers:
        warnings.append(
            f"the harvester could decode the message, at an SINR of {to_db(harvester.sinr):.1f} "
            "dB. Set harvester.trusted = false to guard against it."
        )
    return [warning for warning in warnings if warning]


def not_secret(coverage: Coverage, scheme: str = "") -> str | None:
    """A warning if the rate is 0, or if an eavesdropper can read the message.

    Only the first starts with NOT SECRET. The remedies leave out `scheme`, which has been tried.
    """
    readers = coverage.readers
    no_rate = coverage.rate is not None and coverage.rate < LEAST_RATE
    if not (readers or (no_rate and coverage.eavesdroppers)):
        return None
    named = readers or coverage.eavesdroppers[:1]
    who = some([_at_its_place(coverage.scenario, each) for each in named])
    remedies = _remedies(coverage.scenario, scheme, named)
    if not no_rate:
        return (
            f"{capitalised(who)} can read uncoded data. Secrecy needs a wiretap code: see "
            f"`dmrelay send`. To leak less, try {remedies}."
        )
    what = "can read it" if readers else "hears it at least as well as the receiver"
    return (
        f"NOT SECRET: {who} {what}. There is no positive secrecy rate: the worst case is 0. "
        f"Try {remedies}."
    )


def infeasible(model: Model) -> str | None:
    """A warning that names each constraint that the weights miss."""
    broken = [_broken(violation) for violation in violations(model)]
    return f"INFEASIBLE: the design {', and '.join(broken)}." if broken else None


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


def _no_message(coverage: Coverage, scheme: str) -> str:
    if base_name(scheme) == "nsp":
        return f"NO MESSAGE: {scheme} gives all the power to the AN. Lower an_share."
    return (
        f"NO MESSAGE: {scheme} finds no positive secrecy rate, and its design forwards nothing. "
        f"Try {_remedies(coverage.scenario, scheme, coverage.eavesdroppers)}."
    )


def _broken(violation: ConstraintViolation) -> str:
    side = "above" if violation.value_dbm > violation.limit_dbm else "below"
    amount = f"{violation.value_dbm:.2f} dBm, {violation.by_db:.3g} dB"
    if violation.value_dbm <= to_db(0.0):
        amount = "nothing,"
    return f"{_VERBS[violation.key]} {amount} {side} {violation.key} = {violation.limit_dbm:g}"


def _shortfall(model: Model, design: Design) -> str | None:
    """A warning if the design is further from its bound than its scheme means it to be."""
    if design.upper_bound is None:
        return None
    scenario = model.scenario
    scheme = base_name(design.scheme)
    gap = design.upper_bound - getattr(model, _OBJECTIVES.get(scheme, "secrecy_rate"))
    given_up = 0.0
    if scenario.guard and scheme in _OBJECTIVES:
        given_up = parameters_of(design.scheme).get("robustness_cost", ROBUSTNESS_COST)
    if gap <= given_up + _NOTABLE_GAP:
        return None
    if scenario.first_hop and scheme != "worst-case":
        better = option("scheme", "worst-case")
        return f"{scheme} does not design against [first_hop]. Try {better}."
    table = scenario.site and scenario.site.table
    is_uncertain = scenario.array.response or (table and table.error_variance is not None)
    if not (is_uncertain and scheme in _OBJECTIVES):
        return f"the design may be up to {gap:.3f} bit/s/Hz short of the best."
    if gap <= given_up + _NOTABLE_ALLOWANCE:
        return None
    return (
        f"the rate allows for the errors of the table, which cost up to {gap - given_up:.2f} "
        "bit/s/Hz. A table with less noise, or with finer steps if it has none, would cost less."
    )


def _idle_settings(scenario: Scenario, scheme: str) -> list[str]:
    warnings = []
    if not scenario.guard:
        if scenario.first_hop and scenario.first_hop.clear_m:
            warnings.append("first_hop.clear_m has no effect without a [guard] table.")
        if scheme.startswith("worst-case("):
            warnings.append("robustness_cost has no effect without a [guard] table.")
    for key in ("response_columns", "response_plane", "response_polarisation"):
        if getattr(scenario.array, key) and not scenario.array.response:
            warnings.append(f"array.{key} has no effect without array.response.")
    return warnings


def _remedies(scenario: Scenario, scheme: str, against: list[Listener]) -> str:
    """What raises a secrecy rate against these eavesdroppers, as the end of a sentence."""
    guard = scenario.guard
    hop = scenario.first_hop
    site = scenario.site
    if guard and grating_lobes_deg(scenario):
        if scenario.array.is_ideal_line and (guard.axis_deg or 0) % 180:
            return "leaving out guard.axis_deg, since this array's line runs along 0 degrees"
        return "elements that stand closer together, so that the array has no grating lobes"
    tried = base_name(scheme) == "worst-case" or (scheme == "colluding" and not hop)
    names = {listener.name for listener in against}
    unlisted = UNLISTED in names
    helps = {
        option("scheme", "worst-case"): not tried,
        "more jamming with first_hop.jam_dbm": hop,
        "a lower power.source_dbm": hop,
        "more array.elements": not hop,
        "a lower harvester.min_dbm": scenario.harvester and base_name(scheme) not in BASELINES,
        "a wider guard.half_width_deg": unlisted and not site,
        "a larger guard.radius_m": unlisted and site and site.has_coordinates,
        "a larger guard.outage": unlisted and site,
        "a wider angle between the receiver and the eavesdroppers": names - {UNLISTED} and not site,
    }
    return listed([remedy for remedy in helps if helps[remedy]], "or")


def _at_its_place(scenario: Scenario, listener: Listener) -> str:
    where = f" at {angle(listener.angle_deg)} degrees"
    if listener.distance_m:
        where += f" and {listener.distance_m:.4g} m"
    if scenario.site and not scenario.site.has_coordinates:
        where = ""
    return f"{with_article(listener.name)}{where} (SINR {to_db(listener.sinr):.1f} dB)"
