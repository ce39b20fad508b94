"""The steps that make a rig an array: warm up, calibrate, check the wiring, and check again."""

import logging
from datetime import UTC, datetime

import numpy as np

from dmrelay._bench.hardware.boards import require_one_clock, rough_delays_samples
from dmrelay._bench.hardware.calibration import Calibration, Correction, require_conditions
from dmrelay._bench.hardware.recovery import UnsteadyChannelError
from dmrelay._bench.hardware.rig import Rig
from dmrelay._bench.hardware.sounding import DEAD_DB, ArraySounding, widest_phase_deg
from dmrelay._bench.hardware.wiring import check_order, check_order_at_probes
from dmrelay._errors import DeviceError, InputError
from dmrelay._units import FloatArray, to_db

_log = logging.getLogger(__name__)
# A delay's estimate is of first order, so each round refines the last.
_FEWEST_ROUNDS = 3
_MOST_ROUNDS = 10
_SETTLED_SAMPLES = 0.05
# The array is warm once so many soundings in a row lie within this angle.
_WARM_SOUNDINGS = 6
_WARM_DEG = 0.25
_MOST_WARMING_SOUNDINGS = 36
_LARGEST_TILT_SYMBOLS = 0.15  # 5.5 dB at the band's edges
_FADE_TURNS_DEG = (-20, 20)


def start_afresh(rig: Rig) -> ArraySounding:
    """Drop any correction, and sound. Several boards are first checked and put roughly in step."""
    rig.correct(None)
    rig.beam_check.forget()
    if len(rig.bench.relays) > 1:
        rig.hop.point([rig.place])
        probe = rig.radios.receivers[rig.role]
        require_one_clock(rig.radios, probe, rig.layout.samples)
        delays_samples = rough_delays_samples(rig.radios, probe, rig.layout)
        rig.correct(Correction(np.ones(rig.layout.elements, complex), delays_samples + 0j))
    return rig.sound()


def dead_elements(rig: Rig, sounding: ArraySounding) -> dict[int, str]:
    """A message for each dead element. An echo may fade one, so other angles are tried too."""
    levels_db = sounding.below_strongest_db
    if levels_db.min() < DEAD_DB:
        others = rig.sound_fixed_probes()
        for turn_deg in _FADE_TURNS_DEG:
            place = rig.place._replace(angle_deg=rig.place.angle_deg + turn_deg)
            if rig.facts.turntable and rig.hop.reaches(place):
                others += filter(None, rig.soundings([place]))
        for other in others:
            levels_db = np.maximum(levels_db, other.below_strongest_db)
    return dead_among(rig, levels_db)


def dead_among(rig: Rig, levels_db: FloatArray) -> dict[int, str]:
    """A message for each element that is too weak, by its level against the strongest."""
    return {
        element: f"element {element} is dead: it arrives {-level_db:.0f} dB below the "
        f"strongest. Check the cable on {rig.port(element)}, and what it feeds."
        for element, level_db in enumerate(levels_db)
        if level_db < DEAD_DB
    }


def calibrate_rig(rig: Rig) -> tuple[Calibration, ArraySounding]:
    """Measure the elements' errors and undo them. The last sounding checks the result."""
    sounding = start_afresh(rig)
    dead = dead_elements(rig, sounding)
    if dead:
        message = " ".join(dead.values())
        if rig.plan.scenario.site:
            message += " Or the room has changed: survey it again."
        raise DeviceError(message)
    _warm_up(rig, sounding)
    rig.cancel_leakage()
    errors = np.ones(rig.layout.elements, complex)
    slopes = rig.correction.slopes_samples if rig.correction else np.zeros_like(errors)
    most_tilt = _LARGEST_TILT_SYMBOLS * rig.layout.samples_per_symbol
    for rounds in range(1, _MOST_ROUNDS + 1):
        sounding = rig.sound()
        errors = errors * sounding.errors / sounding.errors[0]
        slopes = slopes + sounding.slopes_samples
        slopes -= slopes[0].real
        slopes.imag = slopes.imag.clip(-most_tilt, most_tilt)
        rig.correct(Correction(errors, slopes))
        if rounds >= _FEWEST_ROUNDS and sounding.spread().delay_samples < _SETTLED_SAMPLES:
            break
    start = rig.sound_carefully()
    if not start.spread().is_small():
        raise UnsteadyChannelError(
            f"the calibration does not hold from one frame to the next: the elements drift by "
            f"{start.spread()}. Let the radios warm up, keep the room still, or raise "
            "relay.tx_gain_db."
        )
    if len(rig.bench.relays) > 1:
        rig.beam_check.forget(aligned=True)
    calibration = Calibration(
        measured=datetime.now(UTC).isoformat(timespec="seconds"),
        angle_deg=start.stop.angle_deg,
        holds_for=rig.conditions,
        gains_db=_rounded(to_db(np.abs(errors) ** 2)),
        phases_deg=_rounded(np.degrees(np.angle(errors))),
        delays_samples=_rounded(slopes.real),
        tilts_samples=_rounded(slopes.imag),
    )
    return calibration, start


def apply_saved(rig: Rig, saved: Calibration, origin: str) -> tuple[Calibration, ArraySounding]:
    """Undo the errors in a saved calibration. The sounding shows that it still holds."""
    require_conditions(saved, rig.conditions, origin)
    if not rig.relay.keeps_phase:
        _log.warning(
            "%s: the array is calibrated again, as the phases between this relay's outputs are "
            "lost whenever its transmitters are switched off, which they are after every run.",
            origin,
        )
        return calibrate_rig(rig)
    rig.correct(Correction.of(saved))
    first = rig.sound()
    if not dead_elements(rig, first):
        _warm_up(rig, first)
        rig.cancel_leakage()
    start = rig.sound_carefully()
    if not start.spread().is_small(pointing_allowance_deg(rig)):
        raise InputError(
            f"{origin}: no longer holds: it leaves the elements {start.spread()} apart. The radio "
            "was retuned or restarted since, or a cable has moved. Calibrate again."
        )
    return saved, start


def still_calibrated(rig: Rig) -> bool:
    """Whether the calibration holds after a fault or a break."""
    if not rig.relay.keeps_phase:
        return False
    rig.beam_check.forget()
    return rig.sound_carefully().spread().is_small(pointing_allowance_deg(rig))


def check_wiring(rig: Rig, start: ArraySounding) -> str | None:
    """Refuse swapped cables, or warn of a doubt and return it. This may turn the array."""
    if rig.layout.elements == 1 or not rig.hop.in_air:  # on cables, every frame shows the wiring
        return None
    if rig.plan.scenario.site:  # a survey measures the array as it is wired
        return None
    if rig.facts.turntable:
        check_order(rig.plan.scenario, start, rig.sound, rig.hop.reaches)
        return None
    doubt = check_order_at_probes(rig.sound_fixed_probes())
    if doubt:
        _log.warning("%s", doubt)
    return doubt


def pointing_allowance_deg(rig: Rig) -> float:
    """How far the elements' phases may differ if the turntable returns slightly off its angle."""
    if not rig.facts.turntable:
        return 0.0
    beside = rig.place._replace(angle_deg=rig.place.angle_deg + rig.facts.angle_error_deg / 2)
    return widest_phase_deg(rig.hop.expected(beside) * rig.hop.expected(rig.place).conj())


def _warm_up(rig: Rig, first: ArraySounding) -> None:
    """Sound until the elements' phases stand still. Later drift is found at the end of the run."""
    found = [first.errors]
    while len(found) < _MOST_WARMING_SOUNDINGS:
        found.append(rig.sound().errors)
        moves_deg = [widest_phase_deg(found[-1] / errors) for errors in found[-_WARM_SOUNDINGS:]]
        if len(found) >= _WARM_SOUNDINGS and max(moves_deg) < _WARM_DEG:
            return


def _rounded(values: FloatArray) -> tuple[float, ...]:
    return tuple((values.round(4) + 0.0).tolist())  # adding 0 turns -0.0 into 0.0
