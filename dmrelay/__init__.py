"""An SDR testbed for directional modulation on an amplify-and-forward relay.

The names here are the public API, which `docs/api.md` describes. Modules that start with an
underscore are private, and may change in any release.
"""

from dmrelay._design import Design, load_design, solve
from dmrelay._errors import DeviceError, DmrelayError, InfeasibleError, InputError, SolverError
from dmrelay._experiment.export import export_waveform
from dmrelay._experiment.point import Point
from dmrelay._experiment.replay import replay
from dmrelay._experiment.run import Run, load_run
from dmrelay._experiment.settings import SweepSettings
from dmrelay._experiment.verdict import Verdict
from dmrelay._model import Model
from dmrelay._report import compare_runs, write_report
from dmrelay._scenario import Scenario, load_scenario
from dmrelay._sweep import sweep

__all__ = [
    "Design",
    "DeviceError",
    "DmrelayError",
    "InfeasibleError",
    "InputError",
    "Model",
    "Point",
    "Run",
    "Scenario",
    "SolverError",
    "SweepSettings",
    "Verdict",
    "compare_runs",
    "export_waveform",
    "load_design",
    "load_run",
    "load_scenario",
    "replay",
    "solve",
    "sweep",
    "write_report",
]
