import pytest

from dmrelay import Model, load_scenario, solve
from dmrelay._design.coverage import Coverage, Listener, coverage_of
from dmrelay._report.coverage import assumptions, lead, why_no_bound


def model_for(name, scheme="worst-case", **values):
    scenario = load_scenario(name).with_values(values)
    design = solve(scenario, scheme)
    return Model(scenario, design.W, design.an_weights)


@pytest.mark.parametrize(
    ("values", "facts", "name", "voids"),
    [
        ({}, {}, "Worst-case secrecy rate", []),
        ({}, {"method": "cabled"}, "Worst-case secrecy rate", []),
        ({}, {"method": "probes and model"}, "Worst-case secrecy rate", []),
        ({"room.echoes": 0, "room.preset": "office"}, {}, "Worst-case secrecy rate", []),
        ({}, {"method": "probes"}, "Secrecy rate at the probes' places", []),
        ({}, {"method": "turntable"}, "Secrecy rate at the one probe's place", ["turntable"]),
        ({"room.preset": "office"}, {}, "Secrecy rate without echoes", ["echoes"]),
        (
            {"room.echo_db": -8},
            {"method": "simulated"},
            "Secrecy rate at the one probe's place",
            ["echoes"],
        ),
        ({"fading.rician_k_db": 10}, {}, "Secrecy rate with no fading", ["fading"]),
        ({}, {"source_on_air": True}, "Secrecy rate if nobody hears the source", ["source on air"]),
    ],
)
def test_a_rate_is_worst_case_only_if_it_covers_all_that_is_declared(values, facts, name, voids):
    coverage = Coverage(load_scenario("paper").with_values(values), rate=2, **facts)
    assert lead(coverage) == f"{name}: 2.00 bit/s/Hz, computed."
    assert coverage.voids == voids
    assert len(why_no_bound(coverage)) == len(voids)
    if {"turntable", "echoes", "fading"} & set(voids):
        assert "holds" not in " ".join(assumptions(coverage))


def test_with_nobody_to_hide_from_there_is_only_the_rate_of_the_link():
    alone = load_scenario("paper").model_copy(update={"eavesdroppers": ()})
    assert lead(Coverage(alone, rate=2)).startswith("Rate of the link: 2.00")
    assert Coverage(alone).voids == ["nobody"]


def test_the_lead_names_a_trusted_harvester_that_can_read():
    reading = coverage_of(model_for("paper", **{"harvester.angle_deg": 85}))
    assert lead(reading).endswith("The harvester is trusted, and can read the message.")
    assert not reading.readers
    assert "harvester" not in lead(coverage_of(model_for("paper")))


def test_what_was_measured_can_add_readers():
    loud = Listener("eavesdropper 2", 110, 80, sinr=10)
    coverage = coverage_of(model_for("paper"), measured=[loud])
    assert lead(coverage).endswith("2.16 bit/s/Hz, computed. Eavesdropper 2 can read uncoded data.")
