"""The tests run on each emulated bench and on the simulated array, or on the one that is named."""

from tests.bench.hardware.rooms import BENCHES

STAND_INS = {
    name: {"scenario": scenario, "device": device, "setup": setup, "seed": 7}
    for name, (scenario, device, setup, *_) in BENCHES.items()
    if name in ("pluto", "fmcomms5", "cabled", "two-hops")
} | {"simulation": {"bench": "simulation", "scenario": "paper-ber"}}


def pytest_generate_tests(metafunc):
    if not metafunc.config.getoption("dmrelay_bench"):
        needs_radios = "radios" in metafunc.fixturenames
        names = [name for name in STAND_INS if not (needs_radios and name == "simulation")]
        stand_ins = [STAND_INS[name] for name in names]
        metafunc.parametrize("dmrelay_bench", stand_ins, ids=names, indirect=True)
