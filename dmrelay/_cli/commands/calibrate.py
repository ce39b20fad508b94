"""`dmrelay calibrate`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

from dmrelay._cli.app import app, stdout
from dmrelay._cli.options import SetOption, read_scenario
from dmrelay._errors import InputError
from dmrelay._scenario.scenario import Scenario

ArrayArgument = Annotated[
    Path | None,
    typer.Argument(
        metavar="[SCENARIO]",
        help="A scenario file. By default, half-wave spacing and one element for each output.",
        show_default=False,
    ),
]


def optional_scenario(path: Path | None, overrides: list[str] | None) -> Scenario | None:
    """With neither, the bench itself decides the array."""
    return read_scenario(path, overrides, ignores=()) if path or overrides else None


@app.command(rich_help_panel="Radios")
def calibrate(
    scenario: ArrayArgument = None,
    *,
    bench: Annotated[Path, typer.Option(help="The bench file.")],
    out: Annotated[Path, typer.Option(help="For sweep --calibration.")] = Path("calibration.json"),
    overrides: SetOption = None,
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
    found = measure(bench, optional_scenario(scenario, overrides))
    table = Table(box=None, padding=(0, 1))
    for heading in ("Element", "Gain (dB)", "Phase (degrees)", "Delay (samples)"):
        table.add_column(heading, justify="right")
    errors = zip(found.gains_db, found.phases_deg, found.delays_samples, strict=True)
    for element, values in enumerate(errors):
        table.add_row(str(element), *(f"{value:+z.2f}" for value in values))
    stdout.print(f"{found.holds_for.device}, at {found.angle_deg:g} degrees:", table)
    found.save(out)
    stdout.print(f"Calibration: {out}")
