"""`dmrelay survey`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dmrelay._cli.app import app, progress_bar, stderr, stdout
from dmrelay._cli.commands.calibrate import ArrayArgument, optional_scenario
from dmrelay._cli.options import SetOption
from dmrelay._report.words import percent

if TYPE_CHECKING:
    from dmrelay._workflows.survey import Survey


@app.command(rich_help_panel="Measure")
def survey(
    scenario: ArrayArgument = None,
    *,
    bench: Annotated[Path, typer.Option(help="A bench file with a carried probe.")],
    places: Annotated[int, typer.Option(help="How many places to sound.")] = 200,
    out: Annotated[Path, typer.Option(help="The table, for site.table.")] = Path("room.csv"),
    overrides: SetOption = None,
) -> None:
    """Sound a room with a probe that you carry round it, and write its table. This transmits."""
    from dmrelay._workflows.survey import survey as sound_room

    shown_share = 1.0

    def show(state: "Survey") -> None:
        nonlocal shown_share
        bar(state.places, places)
        if state.places == 0:
            stderr.print("Carry the probe round the whole room now, but not up to the receiver.")
        if state.uncovered_share != shown_share and state.places < places:
            shown_share = state.uncovered_share
            stderr.print(f"{state.places} of {places} places: {_secrecy(state)}")

    loaded = optional_scenario(scenario, overrides)
    with progress_bar("Surveying") as bar:
        found = sound_room(loaded, bench=bench, out=out, places=places, progress=show)
    radios = "emulated radios" if found.emulated else "radios"
    stdout.print(f"Sounded the receiver and {found.places} places on {radios}.")
    if found.unheard:
        stdout.print(
            f"At {found.unheard} more, nothing could be measured. They count as uncovered."
        )
    if found.secrecy_rate is not None:
        stdout.print(f"Worst-case secrecy rate, computed with no relay: {_secrecy(found)}")
    stdout.print(f"Table: {found.table}")
    if found.scenario:
        stdout.print(f"Scenario: {found.scenario}")


def _secrecy(state: "Survey") -> str:
    uncovered = percent(state.uncovered_share)
    return f"{state.secrecy_rate:.2f} bit/s/Hz, with at most {uncovered} of the room uncovered."
