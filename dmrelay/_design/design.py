"""A design: the relay's weights, and the file that stores them."""

import io
import os
from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from dmrelay._design.weights import find_weights, read_arrays
from dmrelay._errors import InputError
from dmrelay._files.atomic import write_atomically
from dmrelay._files.schema import Table, validate
from dmrelay._model.model import Model
from dmrelay._model.weights import checked_weights
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray

Scheme = Literal["srm", "slanr", "sca", "zf", "worst-case", "colluding", "mrt", "nsp", "no-an"]
SCHEMES: tuple[Scheme, ...] = get_args(Scheme)
BASELINES = ("mrt", "nsp", "no-an")
"""These do not aim at the harvester, so they are rated and marked where they miss its demand."""

Array = NDArray[Any]
"""Real or complex: the solvers work in either."""

LEAST_RATE = 1e-9
"""A smaller secrecy rate, in bit/s/Hz, is rounding."""

ROBUSTNESS_COST = 0.025
"""The rate, in bit/s/Hz, that a design for a guard zone may give up to tolerate element errors."""

LONGEST_NAME = 1000


class _Record(Table):
    """What a design's file holds beside the weights. The name goes into titles and reports."""

    format_version: Literal[1] = Field(1, description="Upgrade dmrelay.")
    scheme: str = Field("custom", max_length=LONGEST_NAME)
    upper_bound: float | None = Field(None, description="Give one number.")
    trace: tuple[float, ...] = ()
    solve_seconds: float | None = None
    scheme_sha256: str | None = Field(None, pattern="^[0-9a-f]{64}$")


@dataclass(frozen=True, eq=False)
class Design:
    """The relay sends `W y + an_weights v`, with v ~ CN(0, I).

    Attributes:
        W: The N x N matrix that the relay applies to what it receives.
        an_weights: F, the N x r weights of the artificial noise, in sqrt(mW).
        scheme: The name of the scheme that made the design, with any parameters.
        upper_bound: A rate that no design exceeds, in bit/s/Hz, by the scheme's own measure.
        trace: For `sca`, the rate at the start and after each step.
        solve_seconds: How long the scheme took.
        scheme_sha256: The hash of the source code of a user's scheme.
        scenario: What `solve` made the design for. It is not saved.

    >>> dmrelay.Design(W=np.eye(4), an_weights=np.ones(4)).save("design.mat")
    >>> dmrelay.load_design("design.mat").an_weights.shape
    (4, 1)
    """

    W: ComplexArray
    an_weights: ComplexArray
    scheme: str = "custom"
    upper_bound: float | None = None
    trace: tuple[float, ...] = ()
    solve_seconds: float | None = None
    scheme_sha256: str | None = None
    scenario: Scenario | None = None

    def __post_init__(self) -> None:
        W, an_weights = checked_weights("Design", self.W, self.an_weights)
        object.__setattr__(self, "W", W)
        object.__setattr__(self, "an_weights", an_weights)

    @cached_property
    def model(self) -> Model:
        """The rates, powers and SINRs of a design that `solve` made, in its scenario."""
        if self.scenario is None:
            raise InputError(
                "this design was not solved for a scenario, so it has no model. Use "
                "dmrelay.Model(scenario, design.W, design.an_weights)."
            )
        return Model(self.scenario, self.W, self.an_weights)

    @property
    def an_rank(self) -> int:
        """The number of AN streams, which is 0 if no AN is sent."""
        return self.an_weights.shape[1] if self.an_weights.any() else 0

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design to a file.

        Args:
            path: Its ending chooses the format: .mat for MATLAB, .npy or .csv for the one matrix
                [W F], and NumPy's .npz for any other.
        """
        fields: dict[str, Any] = {"W": self.W, "an_weights": self.an_weights, "format_version": 1}
        for key, value in vars(self).items():
            if key in _Record.model_fields and value is not None:
                fields[key] = value
        joined = np.hstack([self.W, self.an_weights])
        content = io.BytesIO()
        match Path(path).suffix.lower():
            case ".mat":
                from scipy.io import savemat

                savemat(content, fields)  # type: ignore[arg-type]  # it takes a file too
            case ".npy":
                np.save(content, joined)
            case ".csv":
                for row in joined:
                    cells = [f"{z.real:.17g}{z.imag:+.17g}i" for z in row]
                    content.write(f"{','.join(cells)}\n".encode())
            case _:
                np.savez(content, **fields)
        write_atomically(Path(path), content.getvalue())

    def __repr__(self) -> str:
        bound = "" if self.upper_bound is None else f", bound {self.upper_bound:.3f} bit/s/Hz"
        return f"<Design {self.scheme}: {len(self.W)} elements, AN of rank {self.an_rank}{bound}>"

    def _repr_html_(self) -> str:
        """For a notebook. NumPy leaves out the middle of a large matrix."""
        with np.printoptions(precision=3, threshold=64, linewidth=120):
            text = f"{self!r}\n\nW\n{self.W}\n\nF, in sqrt(mW)\n{self.an_weights}"
        return f"<pre>{escape(text)}</pre>"


def model_of(scenario: Scenario, design: Design) -> Model:
    """The model of any design in a scenario. One that `solve` has already searched is kept."""
    if design.scenario is scenario:
        return design.model
    check_fits(scenario, design)
    return Model(scenario, design.W, design.an_weights)


def check_fits(scenario: Scenario, design: Design) -> None:
    if len(design.W) != scenario.array.elements:
        raise InputError(
            f"the design has {len(design.W)} elements, and {scenario.origin} has array.elements = "
            f"{scenario.array.elements}. Give the scenario that the design was solved for."
        )


def load_design(path: str | os.PathLike[str]) -> Design:
    """Read the relay's weights from a file.

    Args:
        path: An .npz or .mat file with `W` and `an_weights` (or `F`), or an .npy or CSV file
            with the one matrix [W F].

    Returns:
        The design, with whatever else the file records of it.

    >>> np.save("weights.npy", np.hstack([np.eye(2), [[1j], [-1j]]]))
    >>> dmrelay.load_design("weights.npy")
    <Design custom: 2 elements, AN of rank 1>
    """
    path = Path(path)
    arrays = read_arrays(path, _Record.model_fields)
    stored = {key: arrays[key].squeeze().tolist() for key in _Record.model_fields if key in arrays}
    if "trace" in arrays:
        stored["trace"] = arrays["trace"].ravel().tolist()
    if not isinstance(stored.get("scheme"), str):  # a MATLAB workspace may have one of its own
        stored.pop("scheme", None)
    record = validate(_Record, stored, str(path))
    W, an_weights = checked_weights(path, *find_weights(path, arrays))
    return Design(W, an_weights, **record.model_dump(exclude={"format_version"}))
