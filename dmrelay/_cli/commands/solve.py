"""`dmrelay solve`."""

import json
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.table import Table

from dmrelay import _design
from dmrelay._cli.app import ScenarioArgument, app, stderr, stdout
from dmrelay._cli.options import SchemeOption
from dmrelay._errors import InputError
from dmrelay._scenario import Scenario, load_scenario
from dmrelay._units import to_db


@app.command(rich_help_panel="Design")
def solve(
    scenario: ScenarioArgument = None,
    scheme: SchemeOption = "srm",
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.npz", help="Save W and the AN weights.")
    ] = None,
    reference: Annotated[
        bool, typer.Option("--reference", help="Solve the paper's own programs in cvxpy: slow.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Design the relay's weights, and print what they achieve."""
    if out and out.is_file() and out.stat().st_size:
        try:
            _design.load_design(out)
        except InputError:
            raise InputError(f"--out: {out} exists and is not a design. Choose another.") from None
    loaded = load_scenario(scenario)
    with stderr.status("Solving") if stderr.is_terminal else nullcontext():
        design = _design.solve(loaded, scheme, reference=reference)
    summary = _design.summarise(loaded, design)
    if out:
        design.save(out)
    if as_json:
        print(json.dumps(summary, indent=2))
        return
    stdout.print(f"{scheme} for {loaded.origin}, in {1e3 * summary['solve_seconds']:,.0f} ms\n")
    for label, text in (_rates(summary) | _powers(loaded, summary)).items():
        stdout.print(f"{label:<20}{text}")
    stdout.print("", _node_table(summary))
    if out:
        stdout.print(f"\nDesign: {out}")


def _rates(summary: dict[str, Any]) -> dict[str, str]:
    lines = {
        "Secrecy rate": f"{summary['secrecy_rate']:.4f} bit/s/Hz, the paper's objective",
        "  ergodic": f"{summary['ergodic_secrecy_rate']:.4f} over the angle errors",
        "  worst case": f"{summary['worst_case_secrecy_rate']:.4f} anywhere in the sectors",
    }
    if summary["upper_bound"] is not None:
        bounded = "  worst case" if summary["scheme"] == "worst-case" else "Secrecy rate"
        lines[bounded] += f"; no design exceeds {summary['upper_bound']:.4f}"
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
    return lines


def _node_table(summary: dict[str, Any]) -> Table:
    table = Table("", box=None, padding=(0, 1), pad_edge=False)
    for heading in ("Angle", "SINR (dB)", "BER", "Worst in sector (dB)"):
        table.add_column(heading, justify="right")
    for node in summary["nodes"]:
        worst = ""
        if "worst_sinr_db" in node:
            worst = f"{node['worst_sinr_db']:.1f} at {node['worst_angle_deg']:.1f}"
        cells = f"{node['angle_deg']:g}", f"{node['sinr_db']:.1f}", f"{node['ber']:.3g}"
        table.add_row(node["name"], *cells, worst)
    return table
