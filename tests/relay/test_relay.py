import numpy as np
import pytest
from scipy import signal

from dmrelay import Model, load_scenario, solve
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.pulse import shape
from dmrelay._phy.randomness import Keystream
from dmrelay._relay.relay import Framer, RelayInput, mix, pilot_boost
from dmrelay._relay.source import first_hop, source_symbols


@pytest.fixture(scope="module")
def model():
    design = solve(load_scenario())
    return Model(load_scenario(), design.W, design.an_weights)


def relay_input(model, layout):
    draws = Keystream.seeded(3)
    received = first_hop(model.scenario, source_symbols(layout, draws.bits(layout.bits)), draws)
    return Framer(layout, model).frame(received, draws)


@pytest.mark.parametrize("sps", [2, 5])
def test_the_waveform_keeps_the_power_budget(model, sps):
    layout = FrameFormat(6, sps)
    waveform = shape(mix(relay_input(model, layout), model.W, model.an_weights), sps)
    power_mw = np.sum(np.abs(waveform) ** 2, axis=1).mean()
    assert power_mw == pytest.approx(model.scenario.power.relay_mw, rel=0.02)


def test_no_filter_can_tell_the_an_from_the_message(model):
    frame = relay_input(model, FrameFormat(6, 4))
    spectra = [
        signal.welch(shape(part[:, 0], 4), nperseg=32, detrend=False, return_onesided=False)[1]
        for part in (frame.received, frame.an_draws)
    ]
    message, an = (spectrum / spectrum.sum() for spectrum in spectra)
    np.testing.assert_allclose(an, message, atol=0.05 * message.max())


def test_the_an_covers_every_payload_symbol_and_never_repeats(model):
    layout = FrameFormat(6)
    draws = layout.blocks(relay_input(model, layout).an_draws)[:, 2:]
    assert np.all(draws != 0)
    assert len(np.unique(draws)) == draws.size


def test_soundings_are_orthogonal():
    layout = FrameFormat(20)
    sent = layout.blocks(layout.sounding(20.0))[5, 0]
    np.testing.assert_allclose(sent.conj().T @ sent / layout.block, np.eye(20), atol=1e-5)


@pytest.mark.parametrize(
    ("elements", "rank", "streams"), [(2, 2, 0), (6, 1, 1), (20, 1, 2), (20, 3, 1)]
)
def test_mixing_is_the_plain_sum_for_any_rank(elements, rank, streams):
    draw = Keystream.seeded(elements).gaussian
    W, F = draw(elements, rank).astype(complex) @ draw(rank, elements), draw(elements, streams)
    y, v, sounding = draw(9000, elements), draw(9000, streams), draw(9000, elements)
    expected = y @ W.T + v @ F.T + sounding
    np.testing.assert_allclose(mix(RelayInput(y, v, sounding), W, F), expected, atol=1e-4)


def test_pilots_get_no_boost_from_the_power_that_forwarded_jamming_takes():
    scenario = load_scenario("paper").with_values({"first_hop.jam_dbm": 40})
    model = Model(scenario, np.eye(6, dtype=complex), np.zeros((6, 1), complex))
    assert model.element_powers.jamming_mw.sum() > model.element_powers.message_mw.sum()
    assert pilot_boost(model) == pytest.approx(1)


def test_with_no_source_the_first_element_has_the_message_and_no_noise():
    symbols = Keystream.seeded(0).gaussian(100)
    received = first_hop(load_scenario("no-relay"), symbols, Keystream.seeded(1))
    np.testing.assert_array_equal(received, np.pad(symbols[:, None], [(0, 0), (0, 5)]))
