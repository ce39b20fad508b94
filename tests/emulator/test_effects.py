"""Each of a bench's effects has the size that is asked for."""

from typing import get_args

import numpy as np
import pytest

from dmrelay import InputError
from dmrelay._emulator.analogue import Analogue
from dmrelay._emulator.bench import open_emulated_bench
from dmrelay._emulator.effects import USUAL, Effects, choose_effects
from dmrelay._emulator.options import Fault
from dmrelay._emulator.rf import Chain, Emission, Paths, received
from dmrelay._scenario.room import Room
from dmrelay._scenario.scenario import Impairments
from tests.bench.hardware.rooms import scenario_of
from tests.support import ROOT

COUNT, RATE_HZ, CENTRE_HZ = 1 << 14, 8e6, 2450e6
CHAIN = Chain(RATE_HZ, np.array([CENTRE_HZ]), np.ones(1, complex), np.zeros(1))
DIRECT = Paths(np.ones((1, 1, 1), complex), np.zeros(1), CENTRE_HZ)


def heard(tones, paths=DIRECT, **sizes):
    """The samples for tones of these amplitudes, by their cycles in the buffer."""
    spectrum = np.zeros((COUNT, 1), np.complex64)
    spectrum[list(tones), 0] = list(tones.values())
    analogue = Analogue(sizes, 0)
    sent = analogue.distort(np.fft.ifft(spectrum, axis=0, norm="forward"), RATE_HZ)
    emission = Emission(
        CHAIN, np.fft.fft(sent, axis=0, norm="forward"), {0.0: np.zeros(1, complex)}
    )
    return received([analogue.link([(emission, paths)], "probe")], CHAIN, 0, COUNT).ravel()


def level_db(samples, cycles):
    return 20 * np.log10(abs(np.fft.fft(samples)[cycles]) / COUNT)


def test_image_and_lo_leakage():
    samples = heard({100: 10 ** (-12 / 20)}, image_dbc=-45, lo_leakage_dbc=-40)
    assert level_db(samples, [100, -100, 0]) == pytest.approx([-12, -57, -52], abs=0.01)


def test_compression_has_its_intercept():
    tone_db, product_db = level_db(heard({100: 0.1, 130: 0.1}, oip3_dbm=19), [100, 70])
    assert 7 + tone_db + (tone_db - product_db) / 2 == pytest.approx(19, abs=0.1)


def test_two_synthesisers_add_their_phase_noise():
    phases_deg = np.degrees(np.angle(heard({0: 1}, phase_jitter_deg=0.5)))
    assert phases_deg.std() == pytest.approx(0.5 * 2**0.5, rel=0.15)


def test_the_carrier_wanders():
    cycles = np.angle(heard({0: 1}, wander_hz_per_s=5000)[-1]) / (2 * np.pi)
    assert cycles == pytest.approx(5000 / 2 * (COUNT / RATE_HZ) ** 2, rel=0.01)


def test_an_echo_is_late():
    paths = Paths(np.array([1, 0.4], complex).reshape(2, 1, 1), np.array([0, 40e-9]), CENTRE_HZ)
    found = np.fft.fft(heard({0: 1, 2048: 1}, paths))[[0, 2048]] / COUNT
    assert found == pytest.approx(1 + 0.4 * np.exp([0, -2j * np.pi * 1e6 * 40e-9]), abs=1e-3)


def test_wifi_comes_in_bursts():
    analogue = Analogue(choose_effects(Room(), None, ["wifi"]), 0)
    captures = np.abs([analogue.wifi(CHAIN, range(COUNT)).ravel() for _ in range(200)]) ** 2
    lengths_s = np.count_nonzero(captures, axis=1) / RATE_HZ
    assert np.count_nonzero(lengths_s) == pytest.approx(60, abs=20)
    assert 0.2e-3 <= lengths_s[lengths_s > 0].min() < lengths_s.max() <= 2e-3
    assert captures[captures > 0].mean() == pytest.approx(1e-6 * 8 / 20, rel=0.02)


def test_warm_up_crosstalk_and_leakage():
    effects = ["warm-up", "crosstalk", "leakage"]
    with open_emulated_bench(
        scenario_of("fmcomms5"), "fmcomms5", setup="cabled", effects=effects
    ) as room:
        cold = room._outputs()
        room.radios["relay"].pushes = 31
        parted_deg = np.degrees(np.angle(np.diag(room._outputs() / np.diag(cold))))
    assert np.ptp(parted_deg) == pytest.approx(2)
    assert np.abs(cold[0]) == pytest.approx([1, 10**-2.5, 0, 0])
    assert np.abs(room._leakage) == pytest.approx(1e-3)


def test_sizes_come_from_the_effects_then_the_scenario_then_the_preset():
    room = Room(preset="office", ripple_db=1, coupling_db=-20)
    sizes = choose_effects(room, "chamber", ["Coupling=-12", "wifi"])
    wanted = {"coupling_db": -12, "ripple_db": 1, "echoes": 1, "wifi_dbm": -60, "backlash_deg": 0.8}
    assert sizes.items() >= wanted.items()
    assert USUAL.keys() == Effects.model_fields.keys() - {"preset"}


@pytest.mark.parametrize(
    ("effect", "complaint"),
    [
        ("spacng", "unknown"),
        ("play=lots", "backlash_deg.*Give degrees"),
        ("backlash=nan", "backlash_deg"),
        ("swap=15", "15 % is 0.15"),
        ("echoes=2.5", "echoes"),
    ],
)
def test_a_bad_effect_is_refused(effect, complaint):
    with pytest.raises(InputError, match=complaint):
        choose_effects(Room(), None, [effect])


def test_a_name_means_one_thing_and_former_names_still_work():
    shared = Effects.model_fields.keys() & Impairments.model_fields.keys()
    assert shared == {"coupling_db"}, "in both, the level of the leak to a neighbour"
    former = choose_effects(Room(), None, ["play=2", "phase-noise=3"])
    assert former == {"backlash_deg": 2, "phase_jitter_deg": 3}
    assert former == choose_effects(Room(), None, {"play_deg": 2, "phase_noise_deg": 3})


def test_it_says_which_impairments_it_ignores_and_keeps_its_own_path_loss(caplog):
    changes = {"impairments.dac_bits": 6, "impairments.gain_error_db": 1e-9, "array.gain_db": 20}
    with open_emulated_bench(scenario_of("pluto").with_values(changes)) as room:
        assert np.abs(room.rays_to(0)) == pytest.approx(10 ** (-40 / 20))
    assert caplog.messages[-1].endswith("the emulator ignores impairments.dac_bits.")


def test_boards_drift_and_jitter_apart_in_any_room():
    with open_emulated_bench(scenario_of("cabled"), boards=3) as room:
        phases_deg = []
        for room.boards[0].pushes in range(0, 600, 20):
            phases_deg.append(np.degrees(np.angle(np.diag(room._outputs()))))
        jitter = [board.distort(np.ones((COUNT, 2), "F"), RATE_HZ) for board in room.boards]
    phases_deg, jitter_deg = np.array(phases_deg), np.degrees(np.angle(np.hstack(jitter)))
    for found_deg in (phases_deg, jitter_deg):
        assert found_deg[:, ::2] == pytest.approx(found_deg[:, 1::2]), "a board's outputs agree"
    assert np.abs(phases_deg).max(axis=0) == pytest.approx(1, abs=0.03)
    assert np.ptp(phases_deg[:, 2] - phases_deg[:, 0]) > 0.5
    assert np.std(jitter_deg[:, 2] - jitter_deg[:, 0]) == pytest.approx(0.5 * 2**0.5, rel=0.15)


def test_the_manual_names_every_effect_and_fault():
    manual = (ROOT / "docs" / "emulator.md").read_text()
    assert not [name for name in (*USUAL, *get_args(Fault)) if f"`{name}`" not in manual]
