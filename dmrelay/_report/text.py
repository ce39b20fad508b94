"""A run in sentences, for the terminal and for the page."""

from dmrelay._design.coverage import READABLE_BER
from dmrelay._report.assumptions import degrees, spans
from dmrelay._results.beam import Beam, decodes, measured_beam, modelled_beam
from dmrelay._results.point import SINR_CEILING_DB, Point
from dmrelay._results.run import Run

ORIGINS = {
    "simulation": "Simulated array",
    "emulator": "Emulated radios",
    "device": "Radios",
}


def headline(run: Run) -> str:
    measured, asked = len(run.points), len(run.settings.angles_deg)
    if run.verdict is None:
        return f"Unfinished: {measured} of {asked} angles are measured, and there is no verdict."
    if run.verdict.agrees:
        where = f"all {asked} angles" if asked > 1 else "the one angle"
        tolerance = f"sampling error plus {run.record.tolerance_db:g} dB"
        return f"The measurement agrees with the model at {where}, within {tolerance}."
    return "The measurement disagrees with the model."


def verdict_parts(run: Run) -> list[str]:
    """The verdict's two questions, where it has found a disagreement."""
    verdict = run.verdict
    if verdict is None or verdict.agrees or verdict.chain_agrees is None:
        return []
    chain = "radios" if run.record.on_radios else "signal chain"
    model = "table" if run.settings.adapt else "scenario"
    first, second = (
        "matches" if agrees else "does not match"
        for agrees in (verdict.chain_agrees, verdict.channel_agrees)
    )
    return [
        f"The {chain}: the measurement {first} the sounded channel.",
        f"The antennas and the room: the sounded channel {second} the {model}.",
    ]


def caveats(run: Run) -> list[str]:
    """What the verdict does not cover in this run."""
    lines, attempts = [*(run.verdict.notes if run.verdict else ())], run.record.earlier_attempts
    if not run.record.feasible:
        lines.append(
            "The design breaks the scenario's constraints, so its rates are not comparable."
        )
    if run.record.on_radios and attempts and (early := attempts[-1]["angles"]):
        lines.append(
            f"The run was resumed after {early} of its angles. The radios' drift was checked "
            "only over the rest."
        )
    if not run.settings.artificial_noise:
        lines.append("The artificial noise was switched off, but the model still has it.")
    if run.settings.bench_noise:
        lines.append(
            f"Every node was given the bench's own noise, {run.record.probe_noise_dbm:.1f} dBm. "
            "The designed figures are for the scenario's noise."
        )
    adaptation = run.record.adaptation
    locked_deg = [point.reported_angle_deg for point in run.points if point.signal]
    if adaptation and (own := sum(not adaptation.covers(angle_deg) for angle_deg in locked_deg)):
        lines.append(
            f"At {own} of the angles the model rests on soundings in the measured frames "
            "themselves, so the verdict tests only the signal chain there."
        )
    if any(point.sinr_model_db > SINR_CEILING_DB for point in run.points):
        lines.append(f"SINRs above {SINR_CEILING_DB:g} dB, the waveform's ceiling, count as equal.")
    return lines


def ber_text(point: Point) -> str:
    if point.status != "ok":
        return point.status.replace("-", " ")
    return f"{point.ber:.3g}" if point.errors else f"< {point.ber_high:.2g}"


def beam_lines(run: Run) -> list[str]:
    """Where the relay's signal can be decoded at the receiver's distance, as far as is known."""
    if run.record.fixed_angles_deg:
        readers_deg = [point.angle_deg for point in run.points if decodes(run, point)]
        readers = degrees(readers_deg) if readers_deg else "none"
        return [f"Probes that decode (BER at most {READABLE_BER:g}): {readers}."]
    modelled = modelled_beam(run)
    measured, model = measured_beam(run, modelled), "model"
    if run.scenario.array.response:
        known = spans(modelled.known) if modelled.known else "single angles"
        model += f", which knows only {known}" * (modelled.known_deg < 360)
    elif run.scenario.array.is_ideal_line:
        model += ", on this side of the array"
    swept_deg = [point.angle_deg for point in run.points if point.signal]
    among = f"the {len(swept_deg)} measured angles" if len(swept_deg) != 1 else "the measured angle"
    return [
        f"Information beamwidth (BER at most {READABLE_BER:g}): {_width(measured)}; "
        f"model: {_width(modelled)}.",
        f"Other directions that decode, among {among}: {_others(measured)}; "
        f"{model}: {_others(modelled)}.",
    ]


def _width(beam: Beam) -> str:
    if beam.main is None:
        return "none at the receiver" if beam.seen else "no measured angle lies in the beam"
    if beam.cut_off and beam.main[1] - beam.main[0] < 0.05:
        return f"not resolved by steps this wide (only {beam.main[0]:g} degrees decodes)"
    width = f"{beam.main[1] - beam.main[0]:.1f} degrees ({_span(beam.main)})"
    return f"at least {width}" if beam.cut_off else width


def _others(beam: Beam) -> str:
    return ", ".join(map(_span, beam.others)) + " degrees" if beam.others else "none"


def _span(span_deg: tuple[float, float]) -> str:
    return " to ".join(dict.fromkeys(f"{edge:.1f}" for edge in span_deg))
