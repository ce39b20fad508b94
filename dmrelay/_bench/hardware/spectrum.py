"""What a bench puts on the air, and whether it may."""

import math
from collections.abc import Iterator

from dmrelay._bench.drivers.interface import Finding, Tuning
from dmrelay._bench.hardware.bench_file import BenchFile
from dmrelay._errors import InputError
from dmrelay._phy.pulse import ROLLOFF
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import LIGHT_M_PER_S

# The ISM bands of the ITU's Radio Regulations (5.138 and 5.150), and Europe's band for
# short-range devices at 863 to 870 MHz (ERC Recommendation 70-03).
_FREE_BANDS_MHZ = ((433.05, 434.79), (863, 870), (902, 928), (2400, 2483.5), (5725, 5875))
# Europe's sub-bands for non-specific devices, and the share of an hour for which one that does not
# listen before it talks may transmit in each (70-03, annex 1, and ETSI EN 300 220). Some have no
# limit at a low power, which dmrelay cannot know.
_DUTY_CYCLES = {
    (433.05, 434.79): 0.1,
    (863, 865): 0.001,
    (865, 868): 0.01,
    (868, 868.6): 0.01,
    (868.7, 869.2): 0.001,
    (869.4, 869.65): 0.1,
    (869.7, 870): 0.01,
}


def occupied_band_mhz(tuning: Tuning) -> tuple[float, float]:
    """From the LO, which leaks and lies below the signal, to the signal's upper edge."""
    highest_hz = tuning.frequency_hz + (1 + ROLLOFF) / 2 * tuning.symbol_rate_hz
    return tuning.lo_hz / 1e6, highest_hz / 1e6


def is_licence_free(tuning: Tuning) -> bool:
    low_mhz, high_mhz = occupied_band_mhz(tuning)
    return any(first <= low_mhz and high_mhz <= last for first, last in _FREE_BANDS_MHZ)


def require_permission(bench: BenchFile, scenario: Scenario) -> None:
    """Refuse to radiate on another frequency than the scenario's, or on one that needs a licence.

    Cables radiate nothing, and may stand in for an array at any frequency.
    """
    if bench.setup == "cabled":
        return
    designed_hz = scenario.array.frequency_hz
    if designed_hz and not math.isclose(designed_hz, bench.frequency_hz, rel_tol=1e-6):
        raise InputError(
            f"{bench.origin}: frequency_hz is {bench.frequency_hz / 1e6:.10g} MHz, and the "
            f"scenario's array.frequency_hz is {designed_hz / 1e6:.10g} MHz. Make them the same."
        )
    tuning = bench.tuning("relay")
    if not (bench.licensed or is_licence_free(tuning)):
        low_mhz, high_mhz = occupied_band_mhz(tuning)
        bands = ", ".join(f"{first:g} to {last:g}" for first, last in _FREE_BANDS_MHZ)
        raise InputError(
            f"{bench.origin}: frequency_hz: the signal would fill {low_mhz:.2f} to {high_mhz:.2f} "
            f"MHz, which is not within a licence-free band ({bands} MHz). Choose one that is free "
            "in your country. With a licence or in a shielded chamber, add licensed = true."
        )


def air_findings(bench: BenchFile, scenario: Scenario, air_s: float) -> Iterator[Finding]:
    """What to know before a bench transmits for about `air_s` seconds."""
    if bench.setup == "cabled":
        return
    low_mhz, high_mhz = occupied_band_mhz(bench.tuning("relay"))
    width = f"{1e3 * (high_mhz - low_mhz):,.0f} kHz"
    yield "band", "ok", f"{low_mhz:.3f} to {high_mhz:.3f} MHz, {width} with the LO's leakage"
    yield "air time", "ok", f"about {air_s:,.0f} s"
    if not bench.licensed:
        yield from _sub_band_findings(low_mhz, high_mhz, air_s)
    if scenario.site is None:
        yield _far_field_finding(bench, scenario)


def _sub_band_findings(low_mhz: float, high_mhz: float, air_s: float) -> Iterator[Finding]:
    touched = [(first, last) for first, last in _DUTY_CYCLES if low_mhz < last and first < high_mhz]
    if not touched:
        return
    first, last = touched[-1]
    name = f"Europe's sub-band of {first:g} to {last:g} MHz"
    if low_mhz < first or last < high_mhz:
        remedy = "Move frequency_hz, or narrow the signal with more samples_per_symbol."
        yield "sub-band", "warning", f"the signal does not fit into {name}. {remedy}"
        return
    allowed_s = 3600 * _DUTY_CYCLES[first, last]
    limit = f"{name} allows {allowed_s:g} s on the air in an hour"
    if air_s <= allowed_s:
        yield "sub-band", "ok", limit
    else:
        yield "sub-band", "warning", f"{limit}. Send fewer frames, or use another band."


def _far_field_finding(bench: BenchFile, scenario: Scenario) -> Finding:
    wavelength_m = LIGHT_M_PER_S / bench.frequency_hz
    far_field_m = scenario.array.far_field_wavelengths * wavelength_m
    probe_m = scenario.receiver.distance_m
    detail = f"begins at {far_field_m:.2f} m, and the scenario's probe stands at {probe_m:g} m"
    if probe_m >= far_field_m:
        return "far field", "ok", f"{detail}. Keep the real probes in the far field."
    if scenario.array.frequency_hz and not scenario.array.response:
        return "far field", "ok", f"{detail}. Its waves are spherical, so put it exactly there."
    return "far field", "warning", f"{detail}. Move it out, or give array.frequency_hz."
