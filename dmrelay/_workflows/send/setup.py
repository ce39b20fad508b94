"""Whom a file is hidden from, and whether a bound can hold. No radio is contacted here."""

from collections.abc import Iterator

from dmrelay._design.coverage import Coverage, Method
from dmrelay._errors import InfeasibleError, option
from dmrelay._model.threats import guard_sectors, listed_threats
from dmrelay._report.coverage import why_no_bound
from dmrelay._results.positions import probes_in
from dmrelay._scenario.scenario import Scenario
from dmrelay._workflows.measuring.benches import plan_bench
from dmrelay._workflows.send.room import is_surveyed
from dmrelay._workflows.send.settings import SendSettings, needs_bound

_AVERAGED_PLAYS = 100  # 20 dB, after which an eavesdropper's own noise hides next to nothing


def planned_coverage(scenario: Scenario, settings: SendSettings) -> Coverage:
    """What a measurement on this set-up will cover."""
    if settings.bench is None:
        return Coverage(scenario, "simulated")
    bench = plan_bench(settings.bench, scenario).facts
    method: Method = "cabled"
    if bench.turntable:
        method = "turntable"
    elif bench.fixed_angles_deg:
        method = "probes and model"
    sectors = [*listed_threats(distrusting(scenario)), *guard_sectors(scenario)]
    probes_deg = {
        angle_deg
        for sector in sectors
        for angle_deg in probes_in(sector.span_deg, bench.fixed_angles_deg or ())
    }
    on_air = bench.setup == "two-hops"
    return Coverage(scenario, method, probes_deg=sorted(probes_deg), source_on_air=on_air)


def failed_assumptions(coverage: Coverage, settings: SendSettings) -> list[str]:
    """Why no bound can be claimed. Unless the settings accept that, this is an error."""
    reasons = why_no_bound(coverage)
    if coverage.method == "probes and model":
        reasons += _unchecked_model(coverage, settings)
    if reasons and needs_bound(settings):
        bullets = "".join(f"- {reason}\n" for reason in reasons)
        raise InfeasibleError(
            f"{coverage.scenario.origin}: no leakage bound would hold, so nothing was sent.\n"
            f"{bullets}{without_a_bound()}"
        )
    if coverage.method == "turntable" and settings.guesses:
        reasons.append(
            "The array turns and plays each frame again for the guesses, and two plays let one "
            f"antenna cancel the AN. With {option('guesses', False)}, each frame is sent once."
        )
    if not settings.hashed:
        reasons.append("The hash is left out, so every eavesdropper learns something of the file.")
    return reasons


def without_a_bound() -> str:
    return f"To send a file that need not stay secret, add {option('unprotected')}."


def _unchecked_model(coverage: Coverage, settings: SendSettings) -> Iterator[str]:
    """Over the air, the model must rest on a survey, or at least be checked by a probe."""
    scenario = coverage.scenario
    if scenario.site is None and not coverage.probes_deg:
        yield (
            "No probe stands where an eavesdropper may, so nothing would check the model. Put a "
            "probe in a sector or outside the guard zone, or survey the room."
        )
    if scenario.site and not is_surveyed(scenario):
        yield (
            "The [site] is computed, and a real room has other echoes. Measure the room with "
            "dmrelay survey, and give that table as site.table."
        )
    if settings.calibration == "off":
        yield "Without a calibration the beam is not the model's. Leave it on."


def distrusting(scenario: Scenario) -> Scenario:
    """The scenario with its harvester as an eavesdropper, unless it says that it is trusted."""
    harvester = scenario.harvester
    if harvester is None or harvester.trust_is_stated:
        return scenario
    return scenario.with_values({"harvester.trusted": False})


def averaging(scenario: Scenario) -> Scenario:
    """The scenario with eavesdroppers that average 100 plays, which act as that many antennas.

    A design for it hides the message in AN and not in the eavesdroppers' own noise, which costs
    little. Less noise is added at the probe too, so the AN is measured well.
    """
    if scenario.first_hop:  # the source's slot is not repeated
        return scenario
    values = {
        f"eavesdropper.{number}.antennas": max(eavesdropper.antennas, _AVERAGED_PLAYS)
        for number, eavesdropper in enumerate(scenario.eavesdroppers, start=1)
    }
    if scenario.guard:
        values["guard.antennas"] = max(scenario.guard.antennas, _AVERAGED_PLAYS)
    return scenario.with_values(values)
