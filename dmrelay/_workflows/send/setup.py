"""Whom a file is hidden from, and whether a bound can hold. No radio is contacted here."""

from dmrelay._design.coverage import Coverage, Method
from dmrelay._errors import InfeasibleError, option
from dmrelay._model.threats import threats
from dmrelay._report.coverage import why_no_bound
from dmrelay._results.positions import probes_in
from dmrelay._scenario.scenario import Scenario
from dmrelay._workflows.measuring.benches import plan_bench
from dmrelay._workflows.send.settings import SendSettings, needs_bound

_AVERAGED_PLAYS = 100.0  # 20 dB, after which an eavesdropper's own noise hides next to nothing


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
    probes_deg = {
        angle_deg
        for sector in threats(distrusting(scenario))
        for angle_deg in probes_in(sector.span_deg, bench.fixed_angles_deg or ())
    }
    on_air = bench.setup == "two-hops"
    return Coverage(scenario, method, probes_deg=sorted(probes_deg), source_on_air=on_air)


def failed_assumptions(coverage: Coverage, settings: SendSettings) -> list[str]:
    """Why no bound can be claimed. Unless the settings accept that, this is an error."""
    reasons = why_no_bound(coverage)
    if coverage.method == "probes and model" and not coverage.probes_deg:
        reasons.append(
            "No probe stands where an eavesdropper may, so nothing would check the model. Put a "
            "probe in a sector or outside the guard zone, or survey the room."
        )
    if reasons and needs_bound(settings):
        raise InfeasibleError(
            f"{coverage.scenario.origin}: no leakage bound would hold, so nothing was sent.\n"
            + "".join(f"- {reason}\n" for reason in reasons)
            + f"To send a file that need not stay secret, add {option('unprotected')}."
        )
    if coverage.method == "turntable" and settings.guesses:
        reasons.append(
            "The array turns and plays each frame again for the guesses, and two plays let one "
            f"antenna cancel the AN. With {option('guesses', False)}, each frame is sent once."
        )
    if not settings.hashed:
        reasons.append("The hash is left out, so every eavesdropper learns something of the file.")
    return reasons


def distrusting(scenario: Scenario) -> Scenario:
    """The scenario with its harvester as an eavesdropper, unless it says that it is trusted."""
    harvester = scenario.harvester
    if harvester is None or harvester.trust_is_stated:
        return scenario
    return scenario.with_values({"harvester.trusted": False})


def averaging(scenario: Scenario) -> Scenario:
    """The scenario with each eavesdropper 20 dB nearer, as if it averaged 100 plays of a frame.

    A design for it hides the message in AN and not in the eavesdroppers' own noise, which costs
    little. Less noise is added at the probe too, so the AN is measured well.
    """
    if scenario.first_hop:  # an eavesdropper that moved would hear the source differently
        return scenario
    nearer = _AVERAGED_PLAYS ** (1 / max(scenario.path_loss.exponent, 1))
    values = {
        f"eavesdropper.{number}.distance_m": eavesdropper.distance_m / nearer
        for number, eavesdropper in enumerate(scenario.eavesdroppers, start=1)
    }
    if scenario.guard:
        values["guard.nearest_m"] = scenario.guard.nearest_m / nearer
    return scenario.with_values(values)
