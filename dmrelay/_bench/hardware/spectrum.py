"""What a bench puts on the air, and whether it may."""

import math

from dmrelay._bench.drivers.interface import Tuning
from dmrelay._bench.hardware.bench_file import BenchFile
from dmrelay._errors import InputError
from dmrelay._phy.pulse import ROLLOFF
from dmrelay._scenario.scenario import Scenario

# The ISM bands of the ITU's Radio Regulations (5.138 and 5.150), and Europe's band for
# short-range devices at 863 to 870 MHz (ERC Recommendation 70-03).
_FREE_BANDS_MHZ = ((433.05, 434.79), (863, 870), (902, 928), (2400, 2483.5), (5725, 5875))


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
