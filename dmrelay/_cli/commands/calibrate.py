"""`dmrelay calibrate`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

from dmrelay._cli.app import app, stdout
from dmrelay._errors import InputError
from dmrelay._scenario.scenario import load_scenario

ArrayArgument = Annotated[
    Path | None,
    typer.Argument(
        metavar="[SCENARIO]",
        help="A scenario file. By default, half-wave spacing and one element a channel.",
        show_default=False,
    ),
]


@app.command(rich_help_panel="Radios")
def calibrate(
    scenario: ArrayArgument = None,
    *,
    bench: Annotated[Path, typer.Option(help="The bench file.")],
    out: Annotated[Path, typer.Option(help="For sweep --calibration.")] = Path("calibration.json"),
) -> None:
    """Measure each element's gain, phase and delay. This transmits."""
    from dmrelay._bench.hardware.bench import calibrate as measure
    from dmrelay._bench.hardware.calibration import load_calibration

    if out.is_file() and out.stat().st_size:
        try:
            load_calibration(out)
        except InputError:
            raise InputError(
                f"{out}: exists, and is no calibration. Choose another --out."
            ) from None
    found = measure(bench, load_scenario(scenario) if scenario else None)
    table = Table(box=None, padding=(0, 1))
    for heading in ("Element", "Gain (dB)", "Phase (degrees)", "Delay (samples)"):
        table.add_column(heading, justify="right")
    errors = zip(found.gains_db, found.phases_deg, found.delays_samples, strict=True)
    for element, values in enumerate(errors):
        table.add_row(str(element), *(f"{value:+.2f}" for value in values))
    stdout.print(f"{found.holds_for.device}, at {found.angle_deg:g} degrees:", table)
    found.save(out)
    stdout.print(f"Calibration: {out}")
