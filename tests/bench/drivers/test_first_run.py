"""A radio as a first user finds it: left in any state by another program, or lacking a part."""

from xml.etree import ElementTree

import pytest

from dmrelay import DeviceError, InputError
from dmrelay._bench.hardware.bench import calibrate
from dmrelay._bench.hardware.bench_file import load_bench
from dmrelay._bench.hardware.doctor import doctor
from dmrelay._bench.hardware.safety import connected, silence
from dmrelay._emulator.description import DAC
from tests.bench.hardware.rooms import assert_silent, edit, emulated, scenario_of, sweep

pytestmark = pytest.mark.needs("libiio", "libad9361")

PHY, PHY_B, TX_LO = "ad9361-phy", "ad9361-phy-B", "out_altvoltage1_TX_LO"
LO_HZ = pytest.approx(2448.375e6, abs=10)


def leave(room, **values):
    """Another program writes these to every chip."""
    for radio in room.radios.values():
        for chip in radio.board.chips:
            for filename, value in values.items():
                radio.controls.write(chip, filename, value)
        radio.emissions.clear()


def tune(room):
    bench = load_bench(room.path)
    with connected(bench) as radios:
        radios.tune()


JOBS = {
    "sweep": lambda room: sweep("two-hops", room, "90"),
    "calibrate": lambda room: calibrate(room.path, scenario_of("pluto")),
    "doctor": lambda room: doctor(room.path),
    "silence": lambda room: silence(bench=room.path),
    "tune": tune,
}


@pytest.mark.parametrize(
    ("job", "device", "state"),
    [
        ("sweep", "pluto", {}),
        ("calibrate", "fmcomms2", {f"{TX_LO}_powerdown": "1"}),
        ("doctor", "pluto", {"ensm_mode": "alert"}),
        ("silence", "fmcomms5", {"ensm_mode": "sleep"}),
        ("tune", "fmcomms5", {"calib_mode": "manual"}),
    ],
)
def test_nothing_is_emitted_outside_the_band_and_nothing_by_the_probe(job, device, state, tmp_path):
    with emulated("two-hops", tmp_path, device=device) as room:
        leave(room, **{f"{TX_LO}_frequency": "900000000"}, **state)
        JOBS[job](room)
        assert_silent(room)
    assert room.radios["probe"].emissions == []
    for role in ("relay", "source"):
        radio = room.radios[role]
        assert all(emission.frequency_hz == LO_HZ for emission in radio.emissions)
        bursts = [emission for emission in radio.emissions if emission.kind == "calibration"]
        assert len(bursts) == (0 if job == "silence" else len(radio.board.chips))


def test_the_emulator_calibrates_aloud_even_with_its_lo_down(tmp_path):
    with emulated("cabled", tmp_path) as room:
        leave(room, **{f"{TX_LO}_frequency": "900000000", f"{TX_LO}_powerdown": "1"})
        relay = room.radios["relay"]
        relay.write(PHY, "in_voltage_sampling_frequency", "4000000")
        relay.write(PHY, "in_voltage_rf_bandwidth", "4000000")
        relay.write(PHY, f"{TX_LO}_powerdown", "0")
    heard = [(emission.kind, round(emission.frequency_hz, -2)) for emission in relay.emissions]
    assert heard == [("calibration", 900e6), ("calibration", 900e6), ("carrier", 900e6)]


@pytest.mark.parametrize(
    "state",
    [
        {"out_voltage0_rf_port_select": "B", "in_voltage0_rf_port_select": "C_BALANCED"},
        {"bist_tone": "1 0 0 0", "bist_prbs": "2", "calibration_switch_control": "3"},
        {"bist_tone": "2 0 0 0", "bist_prbs": "1", "loopback": "1"},
        {"calib_mode": "manual_tx_quad", "ensm_mode": "sleep"},
    ],
    ids=lambda state: next(iter(state)),
)
def test_a_bench_works_from_what_another_program_left(state, tmp_path):
    with emulated("cabled", tmp_path, device="fmcomms2") as room:
        controls = room.radios["relay"].controls
        fresh = dict(controls.files[PHY])
        leave(room, **state)
        assert calibrate(room.path, scenario_of("pluto")).holds_for.elements == 2
    assert {name: controls.files[PHY][name] for name in state} == {n: fresh[n] for n in state}
    assert controls.calibrated_at_hz[PHY] == LO_HZ


def test_a_port_that_a_pluto_will_not_change_is_left_alone(tmp_path):
    with emulated("cabled", tmp_path) as room:
        files = room.radios["relay"].controls.files[PHY]
        files |= {name: "B_BALANCED" for name in files if name.startswith("in_") and "port" in name}
        tune(room)
    assert files["in_voltage0_rf_port_select"] == "B_BALANCED"


@pytest.mark.parametrize(("taps", "retunes"), [(128, False), (64, True)])
def test_a_foreign_filter_at_the_same_rate_is_replaced(taps, retunes, tmp_path):
    with emulated("cabled", tmp_path, device="fmcomms5") as room:
        controls = room.radios["relay"].controls
        tune(room)
        ours, before = dict(controls.filters), controls.retunes.total()
        foreign = "RX 3 GAIN 0 DEC 4\nTX 3 GAIN 0 INT 4\n" + "9,9\n" * taps
        controls.write(PHY_B, "filter_fir_config", foreign)
        tune(room)
    assert controls.filters == ours
    assert (controls.retunes.total() > before) == retunes, "a retune voids a saved calibration"


def test_an_fmcomms5_is_set_as_adis_phase_routines_set_it(tmp_path):
    with emulated("fmcomms5", tmp_path) as room:
        relay, probe = (room.radios[role].controls for role in ("relay", "probe"))
        relay.write("cf-ad9361-dds-core-B", "out_voltage1_calibphase", "0.5")
        probe.write(PHY, "in_voltage_quadrature_tracking_en", "0")
        tune(room)
        syncs = relay.syncs
        tune(room)
        assert relay.syncs == syncs, "each sync moves the phase between the chips"
        edit(room.path, frequency_hz=2.41e9)
        tune(room)
    assert relay.chips_in_step
    assert relay.number("cf-ad9361-dds-core-B", "out_voltage1_calibphase") == 0
    tracking = [(relay, PHY), (relay, PHY_B), (probe, PHY)]
    assert [c.number(chip, "in_voltage_quadrature_tracking_en") for c, chip in tracking] == [
        0,
        0,
        1,
    ]


def hide(radio, device_name, channel_id=None, attribute=None):
    """Leave a device, a channel or an attribute out of what the radio says of itself."""
    context = ElementTree.fromstring(radio.xml)
    path = [f"device[@name='{device_name}']"]
    path += [f"channel[@id='{channel_id}']"] if channel_id else []
    path += [f"attribute[@name='{attribute}']"] if attribute else []
    for parent in context.findall("/".join([".", *path[:-1]])):
        for part in parent.findall(path[-1]):
            parent.remove(part)
    head = radio.xml.partition("<context ")[0]
    radio.xml = head + ElementTree.tostring(context, encoding="unicode")


@pytest.mark.parametrize(
    ("missing", "still_silenced"),
    [
        ((DAC,), False),
        (("cf-ad9361-A",), True),
        (("cf-ad9361-dds-core-B",), False),
        ((PHY_B,), False),
        ((PHY, "altvoltage1"), False),
        ((PHY_B, "out"), True),
        ((PHY, "voltage1", "hardwaregain"), False),
        ((PHY, "altvoltage0", "frequency_available"), True),
        ((PHY_B, None, "tx_path_rates"), True),
    ],
    ids=str,
)
def test_a_missing_part_is_named_and_the_others_are_silenced(missing, still_silenced, tmp_path):
    with emulated("two-hops", tmp_path, device="fmcomms5") as room:
        relay = room.radios["relay"]
        hide(relay, *missing)
        edit(room.path, sample_rate_hz=1e6)
        with pytest.raises(DeviceError, match=f"the relay at .* has no .*{missing[-1]}"):
            tune(room)
    assert room.radios["probe"].radiated_mw == room.radios["source"].radiated_mw == 0
    assert relay.radiated_mw == 0 or not still_silenced
    assert relay.controls.number(PHY, "out_voltage0_hardwaregain") == -89.75


def test_whatever_one_radio_raises_the_others_are_silenced(tmp_path):
    def end_badly():
        with connected(bench := load_bench(room.path)) as radios:
            radios.all["source"].tune(bench.tuning("source"))
            radios.relay.silence = radios.all["probe"].close = lambda: [][0]

    with emulated("two-hops", tmp_path) as room, pytest.raises(DeviceError, match="IndexError"):
        end_badly()
    assert room.radios["source"].radiated_mw == 0


def test_gates_that_another_program_left_shut_are_opened(tmp_path):
    with emulated("pluto", tmp_path, fault="shut-gates") as room:
        assert not room.radios["probe"].tdd.output(1)
        assert calibrate(room.path).holds_for.elements == 2


@pytest.mark.parametrize(
    ("fault", "what"), [("refused-fir", "the FIR filter"), ("refused-rate", "the sample rate of 8")]
)
def test_firmware_that_refuses_a_valid_setting_is_named(fault, what, tmp_path):
    with emulated("cabled", tmp_path, fault=fault) as room:
        with pytest.raises(DeviceError, match=f"its firmware refused {what}") as refusal:
            tune(room)
        assert_silent(room)
    assert "sample_rate_hz" not in str(refusal.value)


def test_a_stock_plutos_bandwidth_serves_as_long_as_the_signal_fits(tmp_path):
    with emulated("pluto", tmp_path) as room:
        edit(room.path, sample_rate_hz=26e6)
        tune(room)
        edit(room.path, sample_rate_hz=30e6)
        with pytest.raises(InputError, match=r"probe: .* 22\.3 MHz, .*AD9363 passes 20 MHz"):
            tune(room)
        edit(room.path, samples_per_symbol=8)
        tune(room)
