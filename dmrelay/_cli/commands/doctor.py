"""`dmrelay doctor`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.text import Text

from dmrelay._cli.app import EXIT_FAULT, app, stdout
from dmrelay._cli.commands.calibrate import ArrayArgument, optional_scenario
from dmrelay._cli.options import SetOption
from dmrelay._errors import InputError

_STYLES = {"ok": "green", "warning": "bold yellow", "fault": "bold red"}


@app.command(rich_help_panel="Radios")
def doctor(
    scenario: ArrayArgument = None,
    bench: Annotated[Path | None, typer.Option(help="Check this bench. That transmits.")] = None,
    report: Annotated[
        Path | None,
        typer.Option(help="Write versions, settings and findings to this file, for a bug report."),
    ] = None,
    overrides: SetOption = None,
) -> None:
    """Check the libraries and a bench, and say what to fix. Exits with 3 on a fault."""
    from dmrelay._bench.hardware.doctor import doctor as examine

    if (scenario or overrides) and not bench:
        raise InputError(
            f"{scenario or '--set'}: no bench is named. Give the bench file with --bench."
        )
    checks = examine(bench, optional_scenario(scenario, overrides), report=report)
    for check in checks:
        status = (f"{check.status:<8}", _STYLES[check.status])
        stdout.print(Text.assemble(status, f"{check.subject:<12} {check.detail}"))
    if report:
        stdout.print(f"Wrote {report}. It holds the radios' addresses and serial numbers.")
    if any(check.status == "fault" for check in checks):
        raise typer.Exit(EXIT_FAULT)
    if not bench:
        stdout.print("Add --bench FILE to check the radios too.")
