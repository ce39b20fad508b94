"""A recording of what `export` writes is counted, so any receiver that can record is a probe."""

import json
from unittest.mock import patch

import numpy as np
import pytest
from scipy.signal import resample_poly

from dmrelay import InputError, demodulate, export_waveform, load_scenario, solve
from dmrelay._model.channels import channels
from dmrelay._model.model import Model
from dmrelay._phy.randomness import Keystream
from dmrelay._units import to_db
from tests.support import dmrelay
from tests.workflows.demod.signals import noisy, turned


class Exported:
    def __init__(self, folder, modulation="qpsk", frames=2, seed=0):
        self.scenario = load_scenario("bench-4").with_values({"waveform.modulation": modulation})
        design = solve(self.scenario)
        self.model = Model(self.scenario, design.W, design.an_weights)
        with patch.object(Keystream, "secret", lambda: Keystream.seeded(seed, "AN")):
            self.meta = export_waveform(
                self.scenario, design, folder / "tx", frames=frames, samples_per_symbol=2, seed=seed
            )
        self.bits_file = folder / "tx.bits.txt"
        self.frame_bits = len(self.bits_file.read_text().split()[0])
        self.sent = np.fromfile(folder / "tx.sigmf-data", "<c8").reshape(-1, 4)

    def heard(self, angle_deg, snr_db=30):
        """The samples at a probe, and the model's SINR there."""
        gains = channels(self.scenario, angle_deg, self.scenario.receiver.distance_m)[0].conj()
        powers = self.model.powers_at([angle_deg])
        total_mw = float((powers.message_mw + powers.interference_mw)[0])
        samples = self.sent @ gains
        scale = np.sqrt(np.mean(abs(self.sent) ** 2) * 4 / self.model.element_powers.total_mw.sum())
        sinr = powers.sinr(total_mw / 10 ** (snr_db / 10))[0]
        return noisy(samples / scale / np.sqrt(total_mw), snr_db, sps=2), float(sinr)


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    return Exported(tmp_path_factory.mktemp("export"))


@pytest.mark.parametrize("angle_deg", [90, 80, 60])
def test_the_ber_and_the_sinr_are_the_model_s(export, angle_deg):
    samples, sinr = export.heard(angle_deg, snr_db=8)
    result = demodulate(samples, export.bits_file)
    assert result.bits == 2 * export.frame_bits
    assert 10 ** (result.sinr_db / 20) == pytest.approx(np.sqrt(sinr), rel=0.02, abs=0.01)
    assert result.ber == pytest.approx(export.scenario.waveform.constellation.ber(sinr), abs=0.006)


@pytest.mark.parametrize(("offset", "inverted"), [(0.05, True), (-1.3, False)])
def test_a_loop_is_counted_once_at_any_rate_and_carrier(export, offset, inverted, caplog):
    samples, sinr = export.heard(90, snr_db=15)
    samples = resample_poly(np.tile(samples, 2)[20_000:], 5, 2)
    samples = turned(samples.conj() if inverted else samples, offset, sps=5) + 0.5
    result = demodulate(samples, export.meta, sample_rate_hz=10e6)
    assert (result.bits, result.errors) == (2 * export.frame_bits, 0)
    assert result.spectrum_inverted == inverted
    assert result.sinr_db == pytest.approx(to_db(sinr), abs=0.3)
    assert result.carrier_offset_hz == pytest.approx(2e6 * offset, abs=20)
    assert "1 frames repeat" in caplog.text


def test_every_frame_counts_in_a_null(export):
    samples, sinr = export.heard(59.95, snr_db=15)
    # Nothing tells the frames apart here, so a second one must not pass for a repeat.
    result = demodulate(np.tile(samples[: len(samples) // 2], 2), export.bits_file)
    assert sinr < 1e-5
    assert (result.bits, result.ber) == (2 * export.frame_bits, pytest.approx(0.5, abs=0.01))


def test_a_frame_that_the_recording_cuts_short_is_not_counted(export):
    result = demodulate(export.heard(90)[0][:-100], export.bits_file)
    assert (result.bits, result.errors) == (export.frame_bits, 0)


def test_another_export_s_bits_give_no_count(export, tmp_path):
    result = demodulate(export.heard(90)[0], Exported(tmp_path, frames=1, seed=1).bits_file)
    assert (result.locked, result.reason) == (
        False,
        "its frames carry other bits than this export's",
    )


def test_the_command_counts_qam_frames(tmp_path):
    export = Exported(tmp_path, "16qam", frames=1)
    samples, sinr = export.heard(90, snr_db=14)
    samples.astype("<c8").tofile(tmp_path / "rx.cf32")
    done = dmrelay("demod", "rx.cf32", "--bits-file", "tx.bits.txt", "--json", cwd=tmp_path)
    result = json.loads(done.stdout)
    assert (result["modulation"], result["bits"]) == ("16qam", export.frame_bits)
    assert result["ber"] == pytest.approx(export.scenario.waveform.constellation.ber(sinr), rel=0.2)
    with pytest.raises(InputError, match="the export has 16qam"):
        demodulate(samples, export.meta, modulation="qpsk")
