"""What a sweep is asked to do."""

import math
import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from dmrelay._design import SchemeChoice
from dmrelay._files.schema import Table
from dmrelay._relay.stream.engine import EngineName
from dmrelay._scenario.scenario import DEFAULT_ORIGIN

MAX_ANGLES = 10_000
_FLAGS = {"angles_deg": "angles", "samples_per_symbol": "sps", "artificial_noise": "no-an"}


def parse_angles(text: str) -> tuple[float, ...]:
    """Degrees from a list of angles and START:STOP:STEP ranges. A range includes its end.

    >>> parse_angles("0:0.3:0.1, 90, 20:10:10")
    (0.0, 0.1, 0.2, 0.3, 90.0, 20.0, 10.0)
    >>> parse_angles("0.25")
    (0.25,)
    """
    angles_deg: list[float] = []
    for part in text.split(","):
        try:
            numbers = [float(number) for number in part.split(":")]
        except ValueError:
            numbers = []
        if len(numbers) not in (1, 3) or not all(map(math.isfinite, numbers)):
            raise ValueError(f"cannot read {part!r}. Write START:STOP:STEP as 0:180:2, or 60,90.")
        if len(numbers) == 1:
            numbers = [numbers[0], numbers[0], 1]
        elif _in_matlabs_order(*numbers):
            start, step, stop = numbers
            raise ValueError(
                f"{part.strip()!r} looks like MATLAB's START:STEP:STOP. Here the step comes last: "
                f"write {start:g}:{stop:g}:{abs(step):g}."
            )
        start, stop, step = numbers
        if step == 0 or (step < 0 and stop > start):
            raise ValueError(f"the step of {part!r} never reaches its end. Give a positive step.")
        steps = abs((stop - start) / step)
        if len(angles_deg) + steps >= MAX_ANGLES:
            raise ValueError(f"more than {MAX_ANGLES} angles. Take a larger step.")
        step = math.copysign(step, stop - start)
        angles_deg += [round(start + k * step, 9) + 0.0 for k in range(int(steps + 1e-9) + 1)]
    return tuple(angles_deg)


def _in_matlabs_order(start: float, second: float, third: float) -> bool:
    """Whether a range misses its end as read here, and makes more sense as MATLAB reads it."""
    ours = abs((second - start) / third) if third else 0.0
    theirs = min((third - start) / second, 1e12) if second else 0.0

    def whole(steps: float) -> bool:
        return steps > 1e12 or abs(steps - round(steps)) < 1e-6

    if ours < 1 - 1e-9:
        return theirs >= 2 or (theirs >= 1 and second != start)
    return theirs > ours and whole(theirs) and not whole(ours)


def format_angles(angles_deg: tuple[float, ...]) -> str:
    """What `parse_angles` reads back, with even steps as ranges.

    >>> format_angles(parse_angles("0:180:2, 61, 63.5"))
    '0:180:2,61,63.5'
    """
    parts = []
    first = 0
    steps_deg = np.diff(angles_deg, append=np.nan).round(9)
    while first < len(angles_deg):
        last = first + int(np.argmax(steps_deg[first:] != steps_deg[first]))
        if last - first > 2:
            step_deg = abs(steps_deg[first])
            parts.append(f"{angles_deg[first]:.12g}:{angles_deg[last]:.12g}:{step_deg:.12g}")
            first = last + 1
        else:
            parts.append(f"{angles_deg[first]:.12g}")
            first += 1
    return ",".join(parts)


class SweepSettings(Table):
    """The options of a sweep. A run resumes only with the same settings.

    Attributes:
        scheme: How to design the weights: a scheme's name, or `file.py:function`.
        angles_deg: The angles to measure, as numbers or as text such as "0:180:2, 61". With
            fixed probes, the probes' angles replace them.
        bits: How many bits to count at each angle and node.
        stop_errors: End an angle early once it has this many errors.
        seed: Fixes the bits. In simulation it also fixes the noise, the AN and the channels.
        samples_per_symbol: Of the simulated array. The default is 2.
        artificial_noise: Whether the relay sends its AN. The model keeps it either way.
        record: Whether to keep the probe's samples, for `replay`.
        engine: What runs the relay: "numpy" or "gnuradio".
        flowgraph: Your own relay flowgraph, for the engine "gnuradio".
        bench: A bench file, to measure on radios. By default the array is simulated.
        calibration: "auto" to calibrate the radios, "off", or a saved calibration's file.
        bench_noise: Whether to keep the bench's own noise, and add none to reach the scenario's.
        adapt: Whether to sound the array first, and design for what is found.
        sector_angles: How many evenly spaced angles to measure in each sector, beside its worst.

    >>> dmrelay.SweepSettings(angles_deg="60:90:15", scheme="worst-case", adapt=True).angles_deg
    (60.0, 75.0, 90.0)
    """

    scheme: SchemeChoice = "srm"
    angles_deg: tuple[Annotated[float, Field(ge=-360, le=360)], ...] = Field(
        parse_angles("0:180:2"), min_length=1, max_length=MAX_ANGLES
    )
    bits: int = Field(200_000, ge=1, le=10**15, description="Give the bits to count an angle.")
    stop_errors: int | None = Field(None, ge=1, description="Give the errors that end an angle.")
    seed: int = Field(0, ge=0, lt=2**128)
    samples_per_symbol: int | None = Field(None, ge=2, le=32)
    artificial_noise: bool = True
    record: bool = False
    engine: EngineName = "numpy"
    flowgraph: Path | None = None
    bench: Path | None = None
    calibration: Literal["auto", "off"] | Path = Field("auto", union_mode="left_to_right")
    bench_noise: bool = False
    adapt: bool = False
    sector_angles: int = Field(3, ge=3, le=99, description="Give the angles to take in a sector.")

    def __repr_args__(self) -> Iterator[tuple[str, object]]:
        """Only what differs from the defaults.

        >>> dmrelay.SweepSettings(angles_deg=range(60, 121), seed=0, adapt=True)
        SweepSettings(angles_deg='60:120:1', adapt=True)
        """
        for name, value in self:
            if value != type(self).model_fields[name].default:
                yield name, format_angles(value) if isinstance(value, tuple) else value

    @field_validator("angles_deg", mode="before")
    @classmethod
    def _read_angles(cls, given: object) -> object:
        return parse_angles(given) if isinstance(given, str) else given

    @field_validator("angles_deg")
    @classmethod
    def _visit_once(cls, angles_deg: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(dict.fromkeys(angles_deg))

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.bench is None and (self.calibration != "auto" or self.bench_noise):
            raise ValueError("calibration and bench noise belong to radios. Add a bench file.")
        if self.bench is not None and self.samples_per_symbol is not None:
            raise ValueError("a bench has its own samples per symbol. Set them in its file.")
        if self.flowgraph is not None and self.engine != "gnuradio":
            raise ValueError("a flowgraph needs GNU Radio. Choose the engine gnuradio.")
        return self


def adapting_command(settings: SweepSettings, scenario_file: str, overrides: Iterable[str]) -> str:
    """This sweep on the command line, with --adapt."""
    words = ["dmrelay", "sweep"]
    if scenario_file != DEFAULT_ORIGIN:
        words.append(scenario_file)
    for override in overrides:
        words += ["--set", override]
    for name, value in settings.model_copy(update={"adapt": True}).__repr_args__():
        flag = "--" + _FLAGS.get(name, name).replace("_", "-")
        if value == "off":
            words.append("--no-calibration")
        elif isinstance(value, bool):
            words.append(flag)
        else:
            words += [flag, str(value)]
    return shlex.join(words)
