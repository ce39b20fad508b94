"""The check for a slipped board, on soundings that are made up. The vote passes all of them."""

from types import SimpleNamespace

import numpy as np
import pytest

from dmrelay._bench.hardware.beam_check import BeamCheck
from dmrelay._bench.hardware.capture import FrameCapture
from dmrelay._bench.hardware.recovery import Retries
from dmrelay._bench.hardware.sounding import probe_place
from dmrelay._phy.frame import FrameFormat
from tests.bench.hardware.rooms import modelled, scenario_of

REFERENCE_DEG, LAYOUT = 90, FrameFormat(6)


def heard(angle_deg, late=(0, 0, 0), levels=(1, 1, 1)):
    """A sounding in which each of three boards is so many samples late, at such a level."""
    return SimpleNamespace(
        layout=LAYOUT,
        sounded=modelled(scenario_of("cabled"), angle_deg)[0] * np.repeat(levels, 2),
        sounding_snr=1e-4,  # so noisy that the vote tells no two soundings apart
        element_slopes_samples=lambda: np.repeat(late, 2),
    )


def deliver(angle_deg, frames):
    """Which frame is handed on, and how many slips are counted. A second probe finds no frame."""
    waiting, retries = iter(frames), Retries()
    scenario = scenario_of("cabled")
    hop = SimpleNamespace(
        in_air=True,
        point=list,
        expected=lambda place: modelled(scenario, place.angle_deg)[0],
        carry=lambda *_: [FrameCapture(None), FrameCapture(None, next(waiting))],
    )
    check = BeamCheck(hop, retries, boards=3, board_channels=2)
    check.forget(aligned=True)
    *probes, reference = (probe_place(scenario, a) for a in (10, angle_deg, REFERENCE_DEG))
    _, capture = check.send(None, LAYOUT, probes, lambda place: heard(place.angle_deg), reference)
    [number] = [n for n, frame in enumerate(frames) if frame is capture.reception]
    return number, retries.counts["slipped board"]


@pytest.mark.parametrize(
    "slip",
    [
        {"late": (0, 0, 0.9)},
        {"late": (0, -0.9, 0)},
        {"late": (0.9, 0, 0)},
        {"levels": (1, 0.05, 1)},
    ],
    ids=str,
)
def test_a_frame_is_sent_again_if_any_board_is_early_late_or_missing(slip):
    assert deliver(60, [heard(60, **slip), heard(60, late=(0.2, -0.2, 0))]) == (1, 1)


def test_slips_in_a_row_are_no_echo_if_they_differ_or_come_at_the_calibrations_angle():
    alike = [heard(90, late=(0, 0, 1)) for _ in range(7)]
    assert deliver(90, [*alike, heard(90)]) == (7, 7)
    unlike = [heard(60, late=(0, 0, samples)) for samples in (1, 2, 2, 3, 1, 4, 2)]
    assert deliver(60, [*unlike, heard(60)]) == (7, 7)
