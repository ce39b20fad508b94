"""The steps that make a rig an array: warm up, calibrate, check the wiring, and check again."""

import logging
from datetime import UTC, datetime

import numpy as np

from dmrelay._bench.hardware.boards import require_one_clock, rough_delays_samples
from dmrelay._bench.hardware.calibration import Calibration, Correction, require_conditions
from dmrelay._bench.hardware.recovery import UnsteadyChannelError
from dmrelay._bench.hardware.rig import Rig
from dmrelay._bench.hardware.sounding import DEAD_DB, Sounding, expected_gains, widest_phase_deg
from dmrelay._bench.hardware.wiring import check_order, check_order_at_probes
from dmrelay._errors import DeviceError, InputError
from dmrelay._units import FloatArray, to_db

_log = logging.getLogger(__name__)
# A delay's estimate is of first order, so each round refines the last.
_FEWEST_ROUNDS, _MOST_ROUNDS, _SETTLED_SAMPLES = 3, 10, 0.05
_WARM_SOUNDINGS, _MOST_WARMING_SOUNDINGS, _WARM_DEG = 6, 36, 0.25
_LARGEST_TILT_SYMBOLS = 0.15  # 5.5 dB at the band's edges
_FADE_TURNS_DEG = (-20, 20)


def start_afresh(rig: Rig) -> Sounding:
    """Drop any correction, and sound. Several boards are first checked and put roughly in step."""
    rig.correct(None)
    rig.delivery.forget()
    rig.point(rig.angle_deg)
    if len(rig.bench.relays) > 1:
        relay, probe, layout = rig.relay, rig.radios.receivers[rig.role], rig.layout
        require_one_clock(relay, probe, layout.samples, rig.bench.sample_rate_hz, rig.retries)
        delays_samples = rough_delays_samples(relay, probe, layout, rig.retries)
        rig.correct(Correction(np.ones(layout.elements, complex), delays_samples.astype(complex)))
    return rig.sound()


def dead_elements(rig: Rig, sounding: Sounding) -> dict[int, str]:
    """A message for each dead element. An echo may fade one, so other angles are tried too."""
    levels_db, hop = sounding.below_strongest_db, rig.hop
    if hop.in_air and levels_db.min() < DEAD_DB:
        angles_deg = hop.fixed_angles_deg or [rig.angle_deg + turn for turn in _FADE_TURNS_DEG]
        for other in rig.soundings_at([*filter(hop.reaches, angles_deg)]):
            levels_db = np.maximum(levels_db, other.below_strongest_db)
        rig.point(rig.angle_deg)
    return {
        element: f"element {element} is dead: it arrives {-level_db:.0f} dB below the "
        f"strongest. Check the cable on {rig.port(element)}, and what it feeds."
        for element, level_db in enumerate(levels_db)
        if level_db < DEAD_DB
    }


def calibrate_rig(rig: Rig) -> tuple[Calibration, Sounding]:
    """Measure the elements' errors and undo them. The last sounding checks the result."""
    sounding = start_afresh(rig)
    if dead := dead_elements(rig, sounding):
        raise DeviceError(" ".join(dead.values()))
    _warm_up(rig, sounding)
    rig.cancel_leakage()
    errors, slopes = np.ones(rig.layout.elements, complex), np.zeros(rig.layout.elements, complex)
    slopes += rig.correction.slopes_samples if rig.correction else 0
    most_tilt = _LARGEST_TILT_SYMBOLS * rig.layout.samples_per_symbol
    for rounds in range(1, _MOST_ROUNDS + 1):
        sounding = rig.sound()
        errors = errors * sounding.errors / sounding.errors[0]
        slopes = slopes + sounding.slopes_samples
        slopes -= slopes[0].real
        slopes.imag = slopes.imag.clip(-most_tilt, most_tilt)
        rig.correct(Correction(errors, slopes))
        if rounds >= _FEWEST_ROUNDS and sounding.spread.delay_samples < _SETTLED_SAMPLES:
            break
    calibration = Calibration(
        measured=datetime.now(UTC).isoformat(timespec="seconds"),
        angle_deg=sounding.angle_deg,
        holds_for=rig.conditions,
        gains_db=_rounded(to_db(np.abs(errors) ** 2)),
        phases_deg=_rounded(np.degrees(np.angle(errors))),
        delays_samples=_rounded(slopes.real),
        tilts_samples=_rounded(slopes.imag),
    )
    start = rig.sound()
    if not start.spread.small():
        raise UnsteadyChannelError(
            f"the calibration does not hold from one frame to the next: the elements drift by "
            f"{start.spread}. Let the radios warm up, keep the room still, or raise "
            "relay.tx_gain_db."
        )
    if len(rig.bench.relays) > 1:
        rig.delivery.forget(aligned=True)
    return calibration, start


def apply_saved(rig: Rig, saved: Calibration, origin: str) -> tuple[Calibration, Sounding]:
    """Undo the errors in a saved calibration. The sounding shows that it still holds."""
    require_conditions(saved, rig.conditions, origin)
    if not rig.relay.keeps_phase:
        _log.warning(
            "%s: the array is calibrated again, as the phases between this relay's chips are lost "
            "whenever its transmitters are switched off, which they are after every run.",
            origin,
        )
        return calibrate_rig(rig)
    rig.correct(saved._correction)
    if not dead_elements(rig, first := rig.sound_at(rig.angle_deg)):
        _warm_up(rig, first)
        rig.cancel_leakage()
    start = rig.sound()
    if not start.spread.small(pointing_allowance_deg(rig)):
        raise InputError(
            f"{origin}: no longer holds: it leaves the elements {start.spread} apart. The radio "
            "was retuned or restarted since, or a cable has moved. Calibrate again."
        )
    return saved, start


def confirm(rig: Rig, calibration: Calibration) -> tuple[Calibration, Sounding]:
    """After a fault: the same calibration if it still holds, and otherwise a new one."""
    if rig.relay.keeps_phase:
        rig.delivery.forget()
        if (start := rig.sound_at(rig.angle_deg)).spread.small(pointing_allowance_deg(rig)):
            return calibration, start
    return calibrate_rig(rig)


def check_wiring(rig: Rig, start: Sounding) -> str | None:
    """Refuse swapped cables, or warn of a doubt and return it. This may turn the array."""
    doubt = None
    if rig.layout.elements == 1 or not rig.hop.in_air:  # on cables, every frame shows the wiring
        return doubt
    if not rig.hop.fixed_angles_deg:
        check_order(rig.array, start, rig.sound_at, rig.hop.reaches)
    elif doubt := check_order_at_probes(rig.soundings_at(rig.hop.fixed_angles_deg)):
        _log.warning("%s", doubt)
    return doubt


def free_receiver(rig: Rig, receiver_deg: float, start: Sounding) -> Sounding:
    """Let the receiver's probe move. Returns the sounding that later ones are compared with."""
    rig.radios.needed = None
    [rig.delivery.moving_deg] = rig.aim([receiver_deg])
    others_deg = [a for a in rig.hop.fixed_angles_deg or () if a != rig.delivery.moving_deg]
    if not (standing := rig.soundings_at(others_deg)):
        return start
    # A faded element would be calibrated badly, so the most even probe serves.
    standard = max(standing, key=lambda sounding: sounding.below_strongest_db.min())
    rig.calibrate_against(standard)
    return standard.against(standard)


def pointing_allowance_deg(rig: Rig) -> float:
    """How far the elements' phases may differ if the turntable returns slightly off its angle."""
    if rig.hop.fixed_angles_deg:
        return 0.0
    here, beside = (
        expected_gains(rig.array, rig.angle_deg + share * rig.hop.angle_error_deg)
        for share in (0, 0.5)
    )
    return widest_phase_deg(beside * here.conj())


def _warm_up(rig: Rig, first: Sounding) -> None:
    """Sound until the elements' phases stand still. Later drift is found at the end of the run."""
    found = [first.errors]
    while len(found) < _MOST_WARMING_SOUNDINGS:
        found.append(rig.sound().errors)
        moves_deg = [widest_phase_deg(found[-1] / errors) for errors in found[-_WARM_SOUNDINGS:]]
        if len(found) >= _WARM_SOUNDINGS and max(moves_deg) < _WARM_DEG:
            return


def _rounded(values: FloatArray) -> tuple[float, ...]:
    return tuple((values.round(4) + 0.0).tolist())
