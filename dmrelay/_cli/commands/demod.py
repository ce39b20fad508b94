"""`dmrelay demod`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from dmrelay._cli.app import app, progress_bar, stdout
from dmrelay._errors import InputError
from dmrelay._phy.blind.mapping import MAPPINGS
from dmrelay._phy.modulation import QPSK
from dmrelay._report.style import check_format
from dmrelay._workflows.demod.result import Demodulation


@app.command(rich_help_panel="Measure")
def demod(
    recording: Annotated[
        Path,
        typer.Argument(
            metavar="RECORDING",
            help="SigMF, WAV, MATLAB, NumPy, text, or raw I and Q such as .cf32 and .ci16.",
        ),
    ],
    bits_file: Annotated[
        Path,
        typer.Option(
            help="The bits that were sent: 0 and 1, hex, bytes, .npy or .mat. For dmrelay's own "
            "frames, the .bits.txt that export wrote."
        ),
    ],
    sps: Annotated[
        float | None,
        typer.Option(help="Samples per symbol, which need not be whole. An export knows it."),
    ] = None,
    rolloff: Annotated[float, typer.Option(help="The root raised cosine's roll-off.")] = 0.35,
    modulation: Annotated[
        str | None, typer.Option(help="qpsk, which is the default, 16qam or 64qam.")
    ] = None,
    mapping: Annotated[
        str | None,
        typer.Option(help=f"By default, the one that fits. QPSK has {', '.join(MAPPINGS[QPSK])}."),
    ] = None,
    raw_format: Annotated[
        str | None,
        typer.Option("--format", help="A raw file's type, as cf32 or ci16, whatever its name."),
    ] = None,
    sample_rate: Annotated[
        float | None, typer.Option(help="The recording's rate in hertz, if its file lacks it.")
    ] = None,
    channel: Annotated[int, typer.Option(help="Which channel, if there are several.")] = 0,
    plot: Annotated[
        Path | None, typer.Option(help="Save the constellation as .png, .pdf or .svg.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Count the bit errors in a recording from any tool."""
    from dmrelay._workflows.demod.demodulate import demodulate

    if plot:
        check_format(plot.suffix[1:], f"--plot {plot}")
    with progress_bar("Searching") as progress:
        result = demodulate(
            recording,
            bits_file,
            samples_per_symbol=sps,
            rolloff=rolloff,
            sample_rate_hz=sample_rate,
            channel=channel,
            modulation=modulation,
            mapping=mapping,
            raw_format=raw_format,
            progress=progress,
        )
    if as_json:
        print(json.dumps(result.summary(), indent=2))
    if not result.locked:
        raise InputError(
            f"{recording}: no lock: {result.reason}. Check --sps, --modulation and any "
            f"--mapping, and that {bits_file} holds what was sent."
        )
    if not as_json:
        for label, value in _describe(result).items():
            stdout.print(f"{label:<16}{value}")
    if plot:
        result.plot(plot)


def _describe(result: Demodulation) -> dict[str, str]:
    lines = {
        "Bursts": f"{len(result.bursts)}, from sample {result.bursts[0].start_samples:z.1f}",
        "Bit errors": f"{result.errors} in {result.bits}",
        "Mapping": _describe_mapping(result),
        "SINR": f"{result.sinr_db:.1f} dB",
        "EVM": f"{result.evm_percent:.1f} %",
        "Carrier offset": f"{result.carrier_offset_symbol_rates:+z.5f} symbol rates",
    }
    if result.errors:
        lines["Bit errors"] += f", a BER of {result.ber:.3g}"
    if result.carrier_offset_hz is not None:
        lines["Carrier offset"] += f", {result.carrier_offset_hz:+z.0f} Hz"
    if result.clock_offset_ppm is not None:
        lines["Clock offset"] = f"{result.clock_offset_ppm:+z.1f} ppm"
    return lines


def _describe_mapping(result: Demodulation) -> str:
    inverted = f"{result.mapping} on an inverted spectrum"
    mirror = result.mirror_mapping
    if not result.spectrum_inverted:
        return f"{result.mapping}"
    if mirror:
        return f"{mirror}, or {inverted}: they look alike, and --mapping says which"
    return f"{inverted}, or with I and Q swapped"
