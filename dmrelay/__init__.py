"""An SDR testbed for directional modulation on an amplify-and-forward relay.

The names here are the public API, which `docs/api.md` describes. Modules that start with an
underscore are private, and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dmrelay._array.channels import channel, channels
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
    from dmrelay._report.figures import compare_runs
    from dmrelay._report.page import write_report
    from dmrelay._report.patterns import plot_map, plot_patterns
    from dmrelay._report.plots import plot_ber
    from dmrelay._scenario import Scenario, load_scenario
    from dmrelay._send.delivery import Delivery
    from dmrelay._send.send import send
    from dmrelay._send.settings import SendSettings
    from dmrelay._serve.array import ArrayServer, open_array
    from dmrelay._serve.monitor import Reading
    from dmrelay._serve.server import Server, open_server
    from dmrelay._stream.flowgraphs import copy_flowgraphs
    from dmrelay._study.figures import paper_figures
    from dmrelay._study.plan import Study, load_study
    from dmrelay._study.plot import plot_study
    from dmrelay._study.run import run_study
    from dmrelay._sweep import sweep
    from dmrelay._templates import write_templates

    __version__: str

__all__ = [
    "ArrayServer",
    "Calibration",
    "Check",
    "Delivery",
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
    "SendSettings",
    "Server",
    "SolverError",
    "Study",
    "SweepSettings",
    "Verdict",
    "calibrate",
    "channel",
    "channels",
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
    "plot_ber",
    "plot_map",
    "plot_patterns",
    "plot_study",
    "replay",
    "run_study",
    "send",
    "silence",
    "solve",
    "summarise",
    "sweep",
    "write_report",
    "write_templates",
]

# A module is imported when one of its names is first used, so that a command starts at once.
_NAMES_BY_MODULE = {
    "_array.channels": "channel channels",
    "_array.response": "Response load_response",
    "_demod.demodulate": "demodulate",
    "_demod.result": "Demodulation",
    "_design": "Design load_design solve summarise",
    "_emulator.emulate": "emulate",
    "_errors": "DeviceError DmrelayError InfeasibleError InputError SolverError",
    "_experiment.export": "export_waveform",
    "_experiment.point": "Point",
    "_experiment.replay": "replay",
    "_experiment.run": "Run load_run",
    "_experiment.settings": "SweepSettings",
    "_experiment.verdict": "Verdict",
    "_lab.bench": "calibrate",
    "_lab.calibration": "Calibration load_calibration",
    "_lab.doctor": "Check doctor",
    "_lab.safety": "silence",
    "_model": "Model",
    "_report.figures": "compare_runs",
    "_report.page": "write_report",
    "_report.patterns": "plot_map plot_patterns",
    "_report.plots": "plot_ber",
    "_scenario": "Scenario load_scenario",
    "_send.delivery": "Delivery",
    "_send.send": "send",
    "_send.settings": "SendSettings",
    "_serve.array": "ArrayServer open_array",
    "_serve.monitor": "Reading",
    "_serve.server": "Server open_server",
    "_stream.flowgraphs": "copy_flowgraphs",
    "_study.figures": "paper_figures",
    "_study.plan": "Study load_study",
    "_study.plot": "plot_study",
    "_study.run": "run_study",
    "_sweep": "sweep",
    "_templates": "write_templates",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # a type checker should go on catching misspelt names

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        for module, names in _NAMES_BY_MODULE.items():
            if name in names.split():
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
