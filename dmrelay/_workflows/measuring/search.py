"""Finding the eavesdroppers' worst angles on the real array, which may not be the model's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dmrelay._bench.interface import Bench
from dmrelay._model.first_slot import colluders_first_slot
from dmrelay._model.guard import Span
from dmrelay._model.model import Model
from dmrelay._model.threats import UNLISTED, named_eavesdroppers
from dmrelay._results.folder import save_record
from dmrelay._results.positions import plan_at_probes, plan_positions
from dmrelay._results.run import Run, on_table, with_record
from dmrelay._results.secrecy import Survey
from dmrelay._scenario.nodes import Eavesdropper
from dmrelay._scenario.scenario import Scenario
from dmrelay._workflows.measuring import tables
from dmrelay._workflows.measuring.progress import StagedProgress
from dmrelay._workflows.measuring.soundings import (
    angles_across,
    sound,
    sounded_gains,
    sounding_step_deg,
    stored_soundings,
    swept_gains,
)


def survey(run: Run, bench: Bench, progress: StagedProgress) -> Run:
    """Sound the sectors that the sweep's angles do not resolve, and plan the nodes' positions."""
    if not bench.fixed_angles_deg:
        swept_deg = [*swept_gains(run)]
        angles_deg = survey_angles_deg(run.scenario, swept_deg, bench.angle_step_deg)
        list(sound(run, bench, [*filter(bench.reaches, angles_deg)], progress))
    return with_positions(run)


def survey_angles_deg(
    scenario: Scenario, swept_deg: Sequence[float], whole_deg: float
) -> list[float]:
    """Where to sound. Eavesdroppers at known angles need no search, unless they help others."""
    sectors = [sector for _, sector in named_eavesdroppers(scenario)]
    if not any(sector.max_error_deg for sector in sectors):
        return []
    step_deg, swept_deg = max(sounding_step_deg(scenario), whole_deg), sorted(swept_deg)

    def resolved(low_deg: float, high_deg: float) -> bool:
        near_deg = [a for a in swept_deg if low_deg - step_deg <= a <= high_deg + step_deg]
        return (
            len(near_deg) >= (3 if high_deg > low_deg else 1)
            and near_deg[0] - 0.5 <= low_deg
            and near_deg[-1] + 0.5 >= high_deg
            and np.diff(near_deg).max(initial=0) <= 1.2 * step_deg
        )

    spans_deg = [tables.within_a_turn(sector.span_deg) for sector in sectors]
    return angles_across([span for span in spans_deg if not resolved(*span)], step_deg, whole_deg)


def with_positions(run: Run) -> Run:
    """The run with a position for each row of `nodes.csv`, as its record now holds them."""
    if probes_deg := run.record.fixed_angles_deg:
        run = with_record(run, places=plan_at_probes(run.model, probes_deg))
    else:
        model, spans_deg = sounded_model(run)
        sectors = named_eavesdroppers(run.scenario)
        every = [(name, model.worst_angle(sector)) for name, sector in sectors]
        peaks = dict(sorted(every, key=lambda each: each[1].sinr))  # of a name, the highest
        found = Survey(
            spans_deg=spans_deg,
            peak_sinr={name: peak.sinr for name, peak in peaks.items()},
            peak_deg={name: peak.angle_deg for name, peak in peaks.items()},
            colluding_sinr=model.worst_collusion.sinr_bound + colluders_first_slot(run.scenario),
        )
        measurable = [*_sounded_parts(sectors, spans_deg)]
        positions = plan_positions(model, measurable, run.settings.sector_angles)
        searched = any(sector.max_error_deg for _, sector in sectors)
        run = with_record(run, places=positions, survey=found if searched else None)
    save_record(run)
    return run


def sounded_model(run: Run) -> tuple[Model, list[Span]]:
    """The signal that was sent, over the sounded channels, and the spans that were sounded.

    In any other direction the scenario's array stands in. Search it with the sectors of
    `run.scenario`.
    """
    scenario, noise = run.scenario, {"power.noise_dbm": run.record.probe_noise_dbm}
    if adaptation := run.record.adaptation:
        return sent_model(run).heard_in(scenario.with_values(noise)), adaptation.spans_deg or []
    needed_deg, step_deg = tables.needed_spans_deg(scenario), sounding_step_deg(scenario)
    sounded = {
        angle_deg: gains
        for angle_deg, gains in (swept_gains(run) | sounded_gains(stored_soundings(run))).items()
        if any(low - 3 * step_deg <= angle_deg <= high + 3 * step_deg for low, high in needed_deg)
    }
    rows, spans_deg = tables.interpolated(scenario, sounded, step_deg)
    needed_deg.append((scenario.source.angle_deg,) * 2)
    table = tables.as_table(
        "soundings", rows | tables.modelled_rows(scenario, needed_deg, spans_deg)
    )
    unguarded = scenario.with_values(noise | {"guard": None})
    return sent_model(run).heard_in(
        on_table(unguarded, table, tables.level_db(scenario, table))
    ), spans_deg


def sent_model(run: Run) -> Model:
    """The run's model, but without the AN if that was switched off."""
    model = run.model
    return (
        model if run.settings.artificial_noise else replace(model, an_weights=0 * model.an_weights)
    )


def _sounded_parts(
    sectors: Sequence[tuple[str, Eavesdropper]], spans_deg: Sequence[Span]
) -> Iterator[tuple[str, Eavesdropper]]:
    """A positioner may not turn all the way round, so a guard's sector is cut to fit."""
    for name, sector in sectors:
        first_deg, last_deg = sector.span_deg
        parts_deg = [(max(first_deg, low), min(last_deg, high)) for low, high in spans_deg]
        parts = [
            sector.model_copy(
                update={"angle_deg": (low + high) / 2, "max_error_deg": (high - low) / 2}
            )
            for low, high in parts_deg
            if name == UNLISTED and low < high
        ]
        yield from ((name, part) for part in parts or [sector])
