"""Sounding a room with a probe that someone carries, while another stays at the receiver."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np

from dmrelay._bench.hardware.bench_file import BenchFile
from dmrelay._bench.hardware.preflight import BenchPlan, default_scenario
from dmrelay._bench.hardware.procedure import calibrate_rig, dead_among, start_afresh
from dmrelay._bench.hardware.recovery import SpoiledFramesError
from dmrelay._bench.hardware.rig import Rig, open_rig
from dmrelay._bench.hardware.safety import connected
from dmrelay._bench.hardware.sounding import expected_gains
from dmrelay._bench.interface import PLACE_S, SoundedRow
from dmrelay._errors import DeviceError, InputError
from dmrelay._model.channels import likeness
from dmrelay._model.threats import UNHEARD
from dmrelay._scenario.places import Place, Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, to_db

_log = logging.getLogger(__name__)

_MOVED_LIKENESS = 0.7  # in KU Leuven's Techtile room, that takes about a fifth of a wavelength
# Frames in a row in which the probe has not moved: one to two minutes on Plutos.
_STILL_FRAMES_WARNED = 30
_MOST_STILL_FRAMES = 300
# So many places may go unheard, and this share of all besides. More point to a wrong gain.
_UNHEARD_PLACES = 2
_UNHEARD_SHARE = 0.1
_RECEIVER_ROW = 0
_CARRIED_ROW = 1


@dataclass(frozen=True, eq=False)
class _UnknownRoom:
    """A `Channel` that is as strong as the receiver's everywhere, and favours no element."""

    receiver_gains: ComplexArray

    def gains(self, places: Places) -> ComplexArray:
        elements = len(self.receiver_gains)
        gain = np.linalg.norm(self.receiver_gains) / elements**0.5
        return np.full((len(places), elements), gain, complex)


class _SurveyPlan(BenchPlan):
    """The first probe that stands still is the receiver. No other is used but the carried one."""

    def _stops(self) -> dict[str, Place]:
        role, angle_deg = next(iter(self.bench.fixed_probes.items()))
        receiver = Place(angle_deg, self.scenario.receiver.place.distance_m, _RECEIVER_ROW)
        return {role: receiver, self.bench.carried[0]: receiver._replace(row=_CARRIED_ROW)}

    def _calibration_place(self) -> Place:
        return next(iter(self.stops.values()))


class CarriedProbe:
    """Its rows hold the elements' own gains and phases. Only their delays are corrected.

    Dividing by the receiver's gains would fail where one element fades there. A later calibration
    against the row `receiver` restores the phases that the elements have now.
    """

    def __init__(self, rig: Rig, scenario: Scenario) -> None:
        self.scenario = scenario
        self.emulated = rig.relay.emulated
        self.frequency_hz = rig.bench.frequency_hz
        self._rig = rig
        self._stops = list(rig.plan.stops.values())
        rig.beam_check.moving = self._stops[1]
        first = start_afresh(rig)
        rig.standard = replace(first, slopes_samples=np.zeros_like(first.slopes_samples))
        _, start = calibrate_rig(rig)
        self._level = start.level
        variance = start.gain_variance / start.level**2
        self.receiver = SoundedRow(start.gains / start.level, variance, "receiver")

    def new_places(self) -> Iterator[SoundedRow]:
        """A row for each place. One that cannot be measured gets the receiver's gains."""
        unheard = 0
        for places in count(1):
            due_s = time.monotonic() + PLACE_S
            try:
                row = self._sound()
            except SpoiledFramesError as error:
                unheard += 1
                if unheard > _UNHEARD_PLACES + _UNHEARD_SHARE * places:
                    raise DeviceError(
                        f"{unheard} of {places} places could not be measured: {error}"
                    ) from None
                _log.warning("One place counts as uncovered: %s", error)
                yield replace(self.receiver, name=UNHEARD)
            else:
                yield row
                self._wait_for_a_move(row)
            if not self.emulated:
                time.sleep(max(due_s - time.monotonic(), 0))

    def _wait_for_a_move(self, last: SoundedRow) -> None:
        """Sound until the probe has left this place. None of these soundings becomes a row.

        A rule that looked at the row itself would prefer unusual channels, and so drop places near
        the beam. The next row is whatever follows the evidence of a move.
        """
        for frames in range(1, _MOST_STILL_FRAMES + 1):
            try:
                if likeness(self._sound().gains, last.gains) < _MOVED_LIKENESS:
                    return
            except SpoiledFramesError:  # it could be heard at the last place
                return
            if frames == _STILL_FRAMES_WARNED:
                _log.warning("The carried probe does not move. Walk on, and across the beam.")
        raise DeviceError(
            f"the carried probe has heard the same channel in {_MOST_STILL_FRAMES} frames. Keep "
            "walking, and check that carried = true marks the probe in your hand."
        )

    def require_every_element(self, rows: Sequence[SoundedRow]) -> None:
        """An element may fade at one place, but not at all of them."""
        powers = np.abs([row.gains for row in rows]) ** 2
        shares = np.mean(powers / powers.sum(axis=1, keepdims=True), axis=0)
        dead = dead_among(self._rig, to_db(shares / shares.max()))
        if dead:
            raise DeviceError(" ".join([*dead.values(), "Then survey again."]))

    def _sound(self) -> SoundedRow:
        """Where the probe is now. Raises SpoiledFramesError if it cannot hear the frame there."""
        rig = self._rig
        counts = rig.retries.counts
        before = counts["overload"] + counts["no lock"]
        step = partial(rig.soundings, self._stops)
        standing, carried = rig.recovery.run(step, check=partial(calibrate_rig, rig))
        if standing is None or carried is None:
            role = rig.hop.role_at(self._stops[1 if standing else 0])
            raise SpoiledFramesError(
                f"{rig.radios.all[role]} hears no frame. Raise {role}.rx_gain_db or "
                "relay.tx_gain_db."
            )
        if counts["overload"] + counts["no lock"] > before:  # the walker may have moved on since
            raise SpoiledFramesError(
                "a probe was overloaded at first, or found no frame. Check its rx_gain_db."
            )
        # The array may have drifted by as much as the receiver's channel has changed.
        drift = 1 - likeness(standing.gains, self.receiver.gains)
        variance = carried.gain_variance + drift * np.mean(np.abs(carried.gains) ** 2)
        return SoundedRow(carried.gains / self._level, float(variance) / self._level**2)


@contextmanager
def carried_probe(bench: BenchFile, scenario: Scenario | None) -> Iterator[CarriedProbe]:
    """The bench's carried probe. With no scenario, the array has an element for each output."""
    if not bench.carried:
        raise InputError(
            f"{bench.origin}: no probe is carried. A survey needs a [[probe]] with the receiver's "
            "angle_deg, and another with carried = true and no angle."
        )
    first = next(iter(bench.fixed_probes))
    if scenario and bench.probe_at(scenario.receiver.place.angle_deg) not in (first, None):
        raise InputError(
            f"{bench.origin}: {first} does not stand at the receiver's angle. A surveyed table has "
            "no angles, so list the receiver's [[probe]] first."
        )
    with connected(bench, carried=True) as radios:
        scenario = scenario or default_scenario(bench, radios.relay.channels)
        room = _UnknownRoom(expected_gains(scenario, scenario.receiver.place))
        with open_rig(radios, _SurveyPlan(bench, scenario.with_channel(room))) as rig:
            yield rig.recovery.run(partial(CarriedProbe, rig, scenario))
