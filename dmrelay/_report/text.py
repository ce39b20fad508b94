"""A run in sentences and tables, for the terminal and for the page."""

from collections.abc import Iterable, Iterator

import numpy as np

from dmrelay._design.coverage import READABLE_BER
from dmrelay._report.html import TextTable
from dmrelay._report.secrecy import figure_names, shown
from dmrelay._report.words import angle, degrees, spans
from dmrelay._results.beam import Beam, decodes, measured_beam, modelled_beam
from dmrelay._results.node import NodePoint
from dmrelay._results.point import SINR_CEILING_DB, Point, binomial_interval
from dmrelay._results.run import Run, counted, number_of
from dmrelay._units import to_db

ORIGINS = {
    "simulation": "Simulated array",
    "emulator": "Emulated radios",
    "device": "Radios",
}
_COUNT_HEADINGS = ("Distance\n(m)", "BER", "Model", "SINR\n(dB)", "Model\n(dB)")
_NOTABLE_SOURCE_DB = 1.0
_NARROWEST_DEG = 0.05


def what_was_measured(run: Run) -> str:
    bits = sum(point.bits for point in run.points)
    return f"{ORIGINS[run.origin]}: {bits:,} bits at {counted(run, len(run.points))}."


def caveats(run: Run) -> Iterator[str]:
    """What the verdict does not cover in this run."""
    record = run.record
    yield from run.verdict.notes if run.verdict else ()
    if not record.feasible:
        yield "The design breaks the scenario's constraints, so its rates are not comparable."
    if record.on_radios and record.earlier_attempts and record.earlier_attempts[-1]["angles"]:
        yield (
            f"The run was resumed after {record.earlier_attempts[-1]['angles']} of its angles. The "
            "radios' drift was checked only over the rest."
        )
    if not run.settings.artificial_noise:
        yield "The artificial noise was switched off, but the model still has it."
    if run.settings.bench_noise:
        yield (
            f"Every node was given the bench's own noise, {record.probe_noise_dbm:.1f} dBm. "
            "The designed figures are for the scenario's noise."
        )
    unsounded = [p for p in run.points if p.signal and not record.knows(p.reported_angle_deg)]
    if unsounded:
        yield (
            f"At {len(unsounded)} of the angles the model rests on soundings in the measured "
            "frames themselves, so the verdict tests only the signal chain there."
        )
    if any(point.sinr_model_db > SINR_CEILING_DB for point in run.points):
        yield f"SINRs above {SINR_CEILING_DB:g} dB, the waveform's ceiling, count as equal."


def where(run: Run, point: Point) -> str:
    if run.record.rows and point.row is not None:
        return f"row {point.row}"
    return f"{angle(point.angle_deg)}°"


def count_tables(run: Run, points: Iterable[Point]) -> list[TextTable]:
    """The counts beside the model, and on radios those of the probes' own samples."""
    rows = []
    own_rows = []
    for point in points:
        name = where(run, point)
        if isinstance(point, NodePoint):
            name = f"{point.name.capitalize()} at {name}"
            distance = point.distance_m
        else:
            distance = run.swept[number_of(run, point)].distance_m
        ber = point.status.replace("-", " ")
        if point.status == "ok":
            ber = _ber(point.errors, point.bits)
        sinr = "" if point.sinr_db is None else f"{point.sinr_db:.2f}"
        metres = f"{distance:.4g}" if distance else "any"
        if run.scenario.site and not run.scenario.site.has_coordinates:
            metres = ""
        rows.append(
            (name, metres, ber, f"{point.ber_model:.3g}", sinr, f"{point.sinr_model_db:.2f}")
        )
        own = point.own
        if own:
            own_rows.append((name, _ber(own.errors, own.bits), f"{to_db(own.sinr):.2f}"))
    title = "With noise added" if run.record.on_radios else ""
    return [
        TextTable("The probes' own samples", ("BER", "SINR (dB)"), own_rows),
        TextTable(title, _COUNT_HEADINGS, rows),
    ]


def adaptation(run: Run) -> Iterator[str]:
    """What `--adapt` sounded, and what the design for the scenario's array would have given."""
    found = run.record.adaptation
    source = run.scenario.source
    if found is None:
        return
    if run.scenario.site:
        yield "The design was adapted to each element's error, as sounded at the receiver."
    elif run.record.fixed_angles_deg:
        yield (
            f"The design was adapted to the channels of {found.angles} probes. Between them "
            "it takes the scenario's array, with a blend of the probes' corrections."
        )
    else:
        yield f"The array was sounded at {found.angles} angles, which gave response.csv."
        if source and not run.record.knows(source.angle_deg):
            yield "Its row for the source was not sounded, and is the scenario's."
    yield from found.differences
    rated, ideal, adapted = (design["worst_case_secrecy_rate"] for design in _designs(run))
    yield (
        f"Computed on the sounded channel, the adapted design has a rate of {adapted:.2f}. The "
        f"ideal design would have given {ideal:.2f}, although it was rated {rated:.2f}."
    )
    if abs(found.source_db) > _NOTABLE_SOURCE_DB:
        yield (
            "Only the adapted design takes the source as it was sounded, "
            f"{found.source_db:+.1f} dB from the scenario's."
        )


def adaptation_table(run: Run) -> TextTable:
    """Each figure for the ideal design as rated and as sounded, and for the adapted design."""
    designs = _designs(run)
    names = figure_names(run.scenario, "Secrecy rate")
    rows = [[name, *(shown(key, each[key]) for each in designs)] for key, name in names.items()]
    headings = "Ideal design, as rated", "Ideal design, on this array", "Adapted design"
    return TextTable("Computed", headings, rows)


def beam_lines(run: Run) -> list[str]:
    """Where the relay's signal can be decoded at the receiver's distance, as far as is known."""
    readable = f"(BER at most {READABLE_BER:g})"
    readers_deg = [p.angle_deg for p in run.points if decodes(run, p, own=True)]
    readers = degrees(readers_deg) if readers_deg else "none"
    if run.record.fixed_angles_deg:
        return [f"Probes that decode {readable}: {readers}."]
    if run.scenario.site:  # echoes leave no beam
        return [f"The probe decodes {readable} at {counted(run, len(readers_deg))}."]
    modelled = modelled_beam(run)
    measured = measured_beam(run, modelled)
    model = "model"
    if run.scenario.is_mirrored:
        model += ", on this side of the array"
    elif not modelled.known:
        model += ", which knows only single angles"
    elif np.diff(modelled.known).sum() < 360:
        model += f", which knows only {spans(modelled.known)}"
    locked = counted(run, sum(point.signal is not None for point in run.points))
    lines = [
        f"Information beamwidth {readable}: {_width(measured)}; model: {_width(modelled)}.",
        f"Other directions that decode, among {locked}: {_others(measured)}; "
        f"{model}: {_others(modelled)}.",
    ]
    if any(point.own for point in run.points):
        lines.append(
            "That is with the scenario's noise. From its own samples, the probe decodes at "
            f"{len(readers_deg)} of the angles."
        )
    return lines


def _ber(errors: int, bits: int) -> str:
    return f"{errors / bits:.3g}" if errors else f"< {binomial_interval(0, bits)[1]:.2g}"


def _designs(run: Run) -> list[dict[str, float]]:
    assert run.record.adaptation
    found = run.record.adaptation
    return [found.ideal_rated, found.ideal_on_table, run.record.design]


def _width(beam: Beam) -> str:
    if beam.main is None:
        return "none at the receiver" if beam.seen else "no measured angle lies in the beam"
    first_deg, last_deg = beam.main
    if beam.cut_off and last_deg - first_deg < _NARROWEST_DEG:
        return f"not resolved by steps this wide (only {first_deg:g} degrees decodes)"
    width = f"{last_deg - first_deg:.1f} degrees ({first_deg:.1f} to {last_deg:.1f})"
    return f"at least {width}" if beam.cut_off else width


def _others(beam: Beam) -> str:
    return spans(beam.others) if beam.others else "none"
