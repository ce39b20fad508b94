"""`dmrelay solve`."""

import json
import logging
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.table import Table

from dmrelay import _design
from dmrelay._cli.app import ScenarioArgument, app, stderr, stdout
from dmrelay._cli.options import SchemeOption, SetOption, SizeOption, read_scenario
from dmrelay._design.decodability import cut_by_collusion
from dmrelay._design.solve import quietly
from dmrelay._design.summary import ALARMS, objective_of
from dmrelay._design.weights import read_arrays
from dmrelay._errors import InputError
from dmrelay._phy.modulation import Modulation
from dmrelay._report import style
from dmrelay._report.patterns import plot_map
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import to_db

_log = logging.getLogger(__name__)

_RATES = {
    "secrecy_rate": ("Secrecy rate", "bit/s/Hz, the paper's objective"),
    "ergodic_secrecy_rate": ("  ergodic", "over the angle errors"),
    "worst_case_secrecy_rate": ("  worst case", "anywhere in the sectors"),
    "colluding_secrecy_rate": ("  colluding", "if the eavesdroppers combine their samples"),
}


@app.command(rich_help_panel="Design")
def solve(
    scenario: ScenarioArgument = None,
    scheme: SchemeOption = "srm",
    overrides: SetOption = None,
    design_file: Annotated[
        Path | None,
        typer.Option("--design", help="Rate these weights instead: .npz, .mat, .npy or CSV."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Save W and the AN weights: .npz, .mat, .npy or .csv.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw where the message can be read: .png, .pdf or .svg.")
    ] = None,
    size: SizeOption = "screen",
    reference: Annotated[
        bool, typer.Option("--reference", help="Solve the paper's own programs in cvxpy: slow.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Design the relay's weights, or rate your own, and print what they achieve."""
    if design_file and (reference or scheme != "srm"):
        other = "--reference" if reference else "--scheme"
        raise InputError(f"--design gives the weights, so {other} has nothing to solve. Drop one.")
    _check_outputs(out, plot, design_file)
    loaded = read_scenario(scenario, overrides)
    if design_file:
        # A stored bound holds for the scenario that was solved, which this need not be.
        design = replace(_design.load_design(design_file), upper_bound=None, trace=())
    else:
        with quietly(), stderr.status("Solving") if stderr.is_terminal else nullcontext():
            design = _design.solve(loaded, scheme, reference=reference)
    summary = _design.summarise(loaded, design)
    for warning in summary["warnings"]:
        if warning.startswith(ALARMS) and not as_json:
            stdout.print(f"{warning}\n", style="bold red")
        else:
            _log.warning("%s: %s", loaded.origin, warning)
    if out:
        design.save(out)
    if plot:
        with style.sized(size, 7.5, 4.8, column_height_in=4.3) as figure:
            figure.set_layout_engine("compressed")
            plot_map(loaded, design, figure.add_subplot())
            style.save_figure(figure, plot)
    if as_json:
        print(json.dumps(summary, indent=2))
        return
    took = "" if design_file else f", in {1e3 * summary['solve_seconds']:,.0f} ms"
    stdout.print(f"{design_file or design.scheme} for {loaded.origin}{took}\n")
    _print_summary(loaded, summary)
    if written := [f"{label}: {path}" for label, path in (("Design", out), ("Map", plot)) if path]:
        stdout.print("", *written, sep="\n")


def _check_outputs(out: Path | None, plot: Path | None, design_file: Path | None) -> None:
    if plot:
        style.check_format(plot.suffix[1:], f"--plot {plot}")
    if not (out and out.is_file() and out.stat().st_size):
        return
    if design_file and design_file.exists() and out.samefile(design_file):
        raise InputError(f"--out: {out} is the file that --design reads. Choose another.")
    if not _is_only_a_design(out):
        raise InputError(f"--out: {out} exists and is not a design. Choose another.")


def _is_only_a_design(path: Path) -> bool:
    """A table of other numbers, or a MATLAB workspace, may read as weights too."""
    try:
        _design.load_design(path)
        arrays = read_arrays(path, ("format_version",))
    except InputError:
        return False
    if "" in arrays:
        return arrays[""].dtype.kind == "c" and len(arrays[""]) < arrays[""].shape[1]
    return "format_version" in arrays or arrays.keys() == {"W", "an_weights"}


def _print_summary(scenario: Scenario, summary: dict[str, Any]) -> None:
    for label, text in (_rates(summary) | _powers(scenario, summary)).items():
        stdout.print(f"{label:<20}{text}")
    stdout.print("", _node_table(summary))
    rates = summary["worst_case_secrecy_rate"], summary["colluding_secrecy_rate"]
    if cut := cut_by_collusion(*rates, summary["scheme"]):
        stdout.print(f"\n{cut}", style="yellow")


def _rates(summary: dict[str, Any]) -> dict[str, str]:
    lines = {}
    for key, (label, meaning) in _RATES.items():
        inexact = key == "colluding_secrecy_rate" and not summary["colluding_rate_is_exact"]
        lines[label] = f"{summary[key]:.4f} {'or more ' * inexact}{meaning}"
        if key == objective_of(summary["scheme"]) and summary["upper_bound"] is not None:
            lines[label] += f"; no design exceeds {summary['upper_bound']:.4f}"
    label = Modulation.named(summary["modulation"]).label
    rate = summary["constellation_secrecy_rate"]
    lines[f"  with {label}"] = f"{rate:.4f} in the worst case; the others take Gaussian symbols"
    if trace := summary["trace"]:
        lines["Convergence"] = f"from {trace[0]:.4f} in {len(trace) - 1} steps"
    return lines


def _powers(scenario: Scenario, summary: dict[str, Any]) -> dict[str, str]:
    def share(key: str) -> str:
        return f"{100 * summary[key] / (summary['power_mw'] or 1):.1f} %"

    def level(key: str) -> str:
        return f"{to_db(summary[key]):.2f} dBm" if summary[key] else "none"

    lines = {
        "Relay power": f"{level('power_mw')}, of {scenario.power.relay_dbm:g} allowed",
        "  message": share("message_mw"),
        "  forwarded noise": share("forwarded_noise_mw"),
        "  artificial noise": f"{share('an_mw')}, of rank {summary['an_rank']}",
        "  busiest element": level("peak_element_mw"),
    }
    if scenario.power.element_dbm is not None:
        lines["  busiest element"] += f", of {scenario.power.element_dbm:g} allowed"
    if scenario.harvester:
        lines["Harvest"] = f"{level('harvest_mw')}, of {scenario.harvester.min_dbm:g} needed"
    if scenario.array.description:
        lines["Array"] = scenario.array.description
    broken = ", ".join(f"{each['key']} by {each['by_db']:.3g} dB" for each in summary["broken"])
    return lines | {"Feasible": f"no: it misses {broken}" if broken else "yes"}


def _node_table(summary: dict[str, Any]) -> Table:
    table = Table("", box=None, padding=(0, 1), pad_edge=False)
    for heading in ("Angle", "SINR (dB)", "BER", "Worst in sector (dB)", "Can read"):
        table.add_column(heading, justify="right")
    for node in summary["nodes"]:
        worst = ""
        if "worst_sinr_db" in node:
            worst = f"{node['worst_sinr_db']:.1f} at {node['worst_angle_deg']:.1f}"
        cells = f"{node['angle_deg']:g}", f"{node['sinr_db']:.1f}", f"{node['ber']:.3g}"
        table.add_row(node["name"], *cells, worst, "yes" if node["can_read"] else "no")
    return table
