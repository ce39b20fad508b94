"""An SDR testbed for directional modulation on an amplify-and-forward relay.

The names here are the public API, which `docs/api.md` describes. Modules that start with an
underscore are private, and may change in any release.
"""

from dmrelay._array.response import Response, load_response
from dmrelay._demod.demodulate import demodulate
from dmrelay._demod.result import Demodulation
from dmrelay._design import Design, load_design, solve, summarise
from dmrelay._emulator.emulate import emulate
from dmrelay._errors import DeviceError, DmrelayError, InfeasibleError, InputError, SolverError
from dmrelay._experiment.export import export_waveform
from dmrelay._experiment.point import Point
from dmrelay._experiment.replay import replay
from dmrelay._experiment.run import Run, load_run
from dmrelay._experiment.settings import SweepSettings
from dmrelay._experiment.verdict import Verdict
from dmrelay._lab.bench import calibrate
from dmrelay._lab.calibration import Calibration, load_calibration
from dmrelay._lab.doctor import Check, doctor
from dmrelay._lab.safety import silence
from dmrelay._model import Model
from dmrelay._report import compare_runs, write_report
from dmrelay._scenario import Scenario, load_scenario
from dmrelay._serve.array import ArrayServer, open_array
from dmrelay._serve.monitor import Reading
from dmrelay._serve.server import Server, open_server
from dmrelay._stream.flowgraphs import copy_flowgraphs
from dmrelay._study.figures import paper_figures
from dmrelay._study.plan import Study, load_study
from dmrelay._study.run import run_study
from dmrelay._sweep import sweep
from dmrelay._templates import write_templates

__all__ = [
    "ArrayServer",
    "Calibration",
    "Check",
    "Demodulation",
    "Design",
    "DeviceError",
    "DmrelayError",
    "InfeasibleError",
    "InputError",
    "Model",
    "Point",
    "Reading",
    "Response",
    "Run",
    "Scenario",
    "Server",
    "SolverError",
    "Study",
    "SweepSettings",
    "Verdict",
    "calibrate",
    "compare_runs",
    "copy_flowgraphs",
    "demodulate",
    "doctor",
    "emulate",
    "export_waveform",
    "load_calibration",
    "load_design",
    "load_response",
    "load_run",
    "load_scenario",
    "load_study",
    "open_array",
    "open_server",
    "paper_figures",
    "replay",
    "run_study",
    "silence",
    "solve",
    "summarise",
    "sweep",
    "write_report",
    "write_templates",
]
