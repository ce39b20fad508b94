"""What `--adapt` found and gained, in sentences and figures."""

from dmrelay._report.secrecy import HARVEST, rate_names
from dmrelay._results.run import Run
from dmrelay._units import to_db

_NOTABLE_SOURCE_DB = 1.0


def findings(run: Run) -> list[str]:
    """What the design was adapted to, and how that differs from the scenario's array."""
    if not (adaptation := run.record.adaptation):
        return []
    table = f"The array was sounded at {adaptation.angles} angles, which gave response.csv."
    if not adaptation.covers(run.scenario.source.angle_deg):
        table += " Its row for the source was not sounded, and is the scenario's."
    if run.record.fixed_angles_deg:
        table = (
            f"The design was adapted to the channels of {adaptation.angles} probes. Between them "
            "it takes the scenario's array, with a blend of the probes' corrections."
        )
    return [table, *adaptation.differences]


def gain(run: Run) -> list[str]:
    """What the design for the scenario's own array would have given."""
    if not (adaptation := run.record.adaptation):
        return []
    rated, ideal, adapted = (design["worst_case_secrecy_rate"] for design in _designs(run))
    line = (
        f"Computed on that table, the adapted design has a worst-case rate of {adapted:.2f}. The "
        f"ideal design would have given {ideal:.2f}, although it was rated {rated:.2f}."
    )
    if abs(adaptation.source_db) > _NOTABLE_SOURCE_DB:
        line += (
            f" Only the adapted design takes the source as it was sounded, "
            f"{adaptation.source_db:+.1f} dB from the scenario's."
        )
    return [line]


def figures(run: Run) -> list[tuple[str, list[str]]]:
    """Each figure for the ideal design as rated and on the table, and for the adapted design."""
    designs = _designs(run)
    rows = [(name, [f"{d[key]:.3f}" for d in designs]) for key, name in rate_names(run).items()]
    if run.scenario.harvester:
        rows.append((HARVEST, [f"{to_db(design['harvest_mw']):.2f}" for design in designs]))
    return rows


def _designs(run: Run) -> list[dict[str, float]]:
    adaptation = run.record.adaptation
    assert adaptation
    return [adaptation.ideal_rated, adaptation.ideal_on_table, run.record.design]
