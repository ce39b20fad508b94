"""`survey`: a room's table of channels, from a probe that someone carries round it."""

import logging
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import tomlkit

from dmrelay._bench.interface import PLACE_S, SoundedRow
from dmrelay._design.solve import design_for
from dmrelay._errors import InputError, SolverError
from dmrelay._files.atomic import write_atomically
from dmrelay._files.schema import validate
from dmrelay._model.threats import UNHEARD
from dmrelay._scenario.scenario import Scenario, as_scenario
from dmrelay._scenario.site_table import SiteTable
from dmrelay._workflows.measuring.benches import open_carried_probe

_log = logging.getLogger(__name__)

FEWEST_PLACES = 10
MOST_PLACES = 100_000
_LONG_S = 300.0
_RATING_STEPS = 10  # the rate is computed, and the table saved, so many times in a survey


@dataclass(frozen=True)
class Survey:
    """A surveyed room, or as much of it as has been sounded.

    Attributes:
        table: The file for `site.table`.
        scenario: A scenario that uses the table. It is None if a file had that name already.
        places: How many places were measured, besides the receiver's.
        secrecy_rate: The worst-case rate against all of those, in bit/s/Hz. It is computed from
            the table, and is None while that is too small.
        uncovered_share: With 95 % confidence, the rate fails in at most this share of the room.
        emulated: Whether the radios were emulated.
        unheard: At how many more places the probe was overloaded or deaf. They count as uncovered.

    >>> Survey("room.csv", "room.toml", 200, 4.1, 0.03, emulated=True).uncovered_share
    0.03
    """

    table: Path
    scenario: Path | None
    places: int = 0
    secrecy_rate: float | None = None
    uncovered_share: float = 1.0
    emulated: bool = False
    unheard: int = 0


def survey(
    scenario: Scenario | str | os.PathLike[str] | None = None,
    *,
    bench: str | os.PathLike[str],
    out: str | os.PathLike[str],
    places: int = 200,
    progress: Callable[[Survey], None] | None = None,
) -> Survey:
    """Sound the receiver, and the places of a probe that you carry round the room. This transmits.

    The table keeps its rows if the survey is interrupted.

    Args:
        scenario: Gives the number of elements, the powers and the receiver's path gain. By default
            they are the paper's, with one element for each of the relay's outputs.
        bench: A bench file with a probe at the receiver, and one that says `carried = true`.
        out: The CSV file to write. A scenario for it is written beside it, with the ending .toml.
        places: How many places to sound.
        progress: Called with the survey so far, at the start and after each place.

    Returns:
        The files, and the secrecy that the room allows.

    >>> office = dmrelay.load_scenario("office").with_values({"array.elements": 2})
    >>> with dmrelay.emulate(office, "bench.toml"):
    ...     survey(office, bench="bench.toml", out="room.csv", places=10).places
    10
    """
    out = Path(out)
    if not FEWEST_PLACES <= places <= MOST_PLACES:
        raise InputError(f"{places} places. Give {FEWEST_PLACES} to {MOST_PLACES:,}, such as 200.")
    if out.suffix.lower() != ".csv":
        raise InputError(f"{out}: the table is a CSV file. Give a name that ends in .csv.")
    if out.exists():
        raise InputError(f"{out}: exists already. Delete it, or choose another name.")
    if places * PLACE_S > _LONG_S:
        _log.warning("%d places take at least %.0f minutes.", places, places * PLACE_S / 60)
    given = None if scenario is None else as_scenario(scenario)
    if given and given.array.elements == 1:
        raise InputError(f"{given.origin}: array.elements: a survey needs two elements or more.")
    with open_carried_probe(bench, given) as probe:
        tables = _scenario_tables(probe.scenario, probe.frequency_hz)
        state = Survey(out, _write_scenario(tables, out), emulated=probe.emulated)
        rows = [probe.receiver]
        report = progress or (lambda state: None)
        try:
            report(state)
            walk = probe.new_places()
            while state.places < places:
                rows.append(next(walk))
                if rows[-1].name == UNHEARD:
                    state = replace(state, unheard=state.unheard + 1)
                    continue
                state = replace(state, places=state.places + 1)
                if state.places == places or state.places % (places // _RATING_STEPS) == 0:
                    state = _rated(state, tables, _save(rows, out))
                report(state)
        except BaseException:
            _save(rows, out)
            _log.warning("%s keeps the places that were sounded, %d so far.", out, state.places)
            raise
    probe.require_every_element(rows)
    return state


def _save(rows: Sequence[SoundedRow], out: Path) -> SiteTable:
    table = SiteTable(
        str(out),
        np.array([row.gains for row in rows]),
        names=tuple(row.name for row in rows),
        error_variance=np.array([row.error_variance for row in rows]),
    )
    write_atomically(out, table.to_csv())
    return table


def _scenario_tables(scenario: Scenario, frequency_hz: float) -> dict[str, dict[str, object]]:
    """An array that has the message itself, against anyone in the room."""
    return {
        "array": {"elements": scenario.array.elements, "frequency_hz": frequency_hz},
        "power": scenario.power.model_dump(exclude={"source_dbm"}, exclude_none=True),
        "guard": {"outage": 0.0},
    }


def _write_scenario(tables: dict[str, dict[str, object]], out: Path) -> Path | None:
    path = out.with_suffix(".toml")
    if path.exists():
        return None
    title = "# A surveyed room. An eavesdropper may stand at any place of the table.\n\n"
    write_atomically(path, title + tomlkit.dumps(tables | {"site": {"table": out.name}}))
    return path


def _rated(state: Survey, tables: dict[str, dict[str, object]], table: SiteTable) -> Survey:
    if state.places < FEWEST_PLACES:
        return state
    scenario = validate(Scenario, tables | {"site": {"table": table}}, str(state.table))
    try:
        design = design_for(scenario, "worst-case")
    except SolverError as error:  # which must not end the walk
        _log.warning("%s", error)
        return replace(state, secrecy_rate=None, uncovered_share=1.0)
    return replace(
        state,
        secrecy_rate=design.model.worst_case_secrecy_rate,
        uncovered_share=design.model.uncovered_share or 1.0,
    )
