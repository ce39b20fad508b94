"""What a sweep is asked to do."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from dmrelay._design import Scheme
from dmrelay._files.schema import Table
from dmrelay._stream.engine import EngineName

MAX_ANGLES = 10_000


def parse_angles(text: str) -> tuple[float, ...]:
    """Degrees from a list of angles and START:STOP:STEP ranges. A range includes its end.

    >>> parse_angles("0:0.3:0.1, 90, 20:10:10")
    (0.0, 0.1, 0.2, 0.3, 90.0, 20.0, 10.0)
    """
    angles_deg: list[float] = []
    for part in text.split(","):
        try:
            numbers = [float(number) for number in part.split(":")]
        except ValueError:
            numbers = []
        if len(numbers) not in (1, 3) or not all(map(math.isfinite, numbers)):
            raise ValueError(f"cannot read {part!r}. Write START:STOP:STEP as 0:180:2, or 60,90.")
        start, stop, step = numbers if len(numbers) == 3 else (numbers[0], numbers[0], 1)
        if step == 0 or (step < 0 and stop > start):
            raise ValueError(f"the step of {part!r} never reaches its end. Give a positive step.")
        steps = abs((stop - start) / step)
        if len(angles_deg) + steps >= MAX_ANGLES:
            raise ValueError(f"more than {MAX_ANGLES} angles. Take a larger step.")
        step = math.copysign(step, stop - start)
        angles_deg += [round(start + k * step, 9) + 0.0 for k in range(int(steps + 1e-9) + 1)]
    return tuple(angles_deg)


class SweepSettings(Table):
    """The options of a sweep, as `docs/sweep.md` lists them. A run resumes only with the same."""

    scheme: Scheme = "srm"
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
