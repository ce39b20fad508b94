"""The options of the commands that measure into a run folder."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from dmrelay._errors import InputError

RADIOS = "Radios"


def option(text: str, *names: str, panel: str | None = None) -> typer.models.OptionInfo:
    return typer.Option(*names, help=text, rich_help_panel=panel)  # type: ignore[no-any-return]


DesignOption = Annotated[Path | None, option("Use this design file, and do not solve.")]
AdaptOption = Annotated[bool, option("Sound the array first, and design for it.", "--adapt")]
BenchOption = Annotated[Path | None, option("Measure on this bench file.", panel=RADIOS)]
CalibrationOption = Annotated[Path | None, option("Use this saved calibration.", panel=RADIOS)]
NoCalibrationOption = Annotated[
    bool, option("Leave the elements uncorrected.", "--no-calibration", panel=RADIOS)
]
BenchNoiseOption = Annotated[
    bool, option("Add no noise at the probe.", "--bench-noise", panel=RADIOS)
]


def chosen_calibration(saved: Path | None, off: bool) -> Path | Literal["auto", "off"]:
    if saved and off:
        raise InputError("--calibration and --no-calibration contradict each other. Drop one.")
    return "off" if off else saved or "auto"


def read_bits(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--bits: cannot read {text!r}. Give a number, as 200000.") from None


def new_folder() -> Path:
    stem = f"{datetime.now():%Y-%m-%d-%H%M%S}"
    names = [stem, *(f"{stem}-{number}" for number in range(2, 100))]
    return next(Path("runs", name) for name in names if not Path("runs", name).exists())
