"""The frame loop: whose AN is secret, what is fresh, and weights that change while it runs."""

from contextlib import ExitStack

import numpy as np
import pytest

from dmrelay import InputError, Model, load_scenario, solve
from dmrelay._phy.count import ErrorCounter
from dmrelay._phy.randomness import Keystream
from dmrelay._relay.relay import Framer, pilot_boost
from dmrelay._results.settings import SweepSettings
from dmrelay._scenario.places import Places
from dmrelay._workflows.measuring.benches import open_bench, plan_bench, simulated_bench
from dmrelay._workflows.measuring.link import Link, Probe, open_link
from tests.bench.hardware.rooms import design_of, emulated, scenario_of
from tests.support import ROOT, measure


@pytest.fixture
def framed(monkeypatch):
    """What the relay was given, frame by frame."""
    frames, frame = [], Framer.frame

    def keep(*arguments):
        frames.append(frame(*arguments))
        return frames[-1]

    monkeypatch.setattr(Framer, "frame", keep)
    return frames


def distinct(arrays):
    return len({array.tobytes() for array in arrays})


def sweep_twice(folder, **settings):
    for name in "ab":
        scenario = scenario_of("pluto").with_values({"eavesdropper.max_error_deg": 0})
        measure(folder / name, scenario, design_of("pluto"), angles_deg="90", seed=5, **settings)


@pytest.mark.needs("libiio", "libad9361")
def test_a_radios_an_does_not_follow_the_seed(framed, tmp_path):
    with emulated("pluto", tmp_path) as room:
        sweep_twice(tmp_path, bench=room.path, bits=2000)
    assert distinct(frame.received for frame in framed) < len(framed)  # the seed fixes these
    assert distinct(frame.an_draws for frame in framed) == len(framed)


def test_a_simulation_repeats_with_its_seed_and_each_frame_is_fresh(framed, tmp_path):
    sweep_twice(tmp_path, bits=250_000)
    assert len(framed) >= 8
    assert distinct(frame.an_draws for frame in framed) == len(framed) // 2
    # The first hop's noise is far below the symbols, so their signs are the bits.
    signs = [np.sign(frame.received.sum(axis=1).real[3000:3100]) for frame in framed]
    assert distinct(signs) == len(framed) // 2


def test_the_beam_moves_when_another_design_is_loaded():
    scenarios = [load_scenario("bench-4").with_values({"receiver.angle_deg": a}) for a in (90, 80)]
    designs = [solve(scenario, "worst-case") for scenario in scenarios]
    models = [Model(s, d.W, d.an_weights) for s, d in zip(scenarios, designs, strict=True)]
    bench = simulated_bench(scenarios[0])
    probes = [Probe(scenario.receiver.place) for scenario in scenarios]
    bits = Keystream.seeded(0).bits(bench.facts.layout.bits)
    with open_link(bench, models[0], SweepSettings()) as link:
        for model in (*models, models[0]):
            link.load(model)
            heard, _ = link.play(link.waveform(bits), probes)
            for each, sinr in zip(heard, model.sinr_at([90, 80]), strict=True):
                counter = ErrorCounter(pilot_boost(model))
                counter.add(each.reception, bits)
                assert counter.sinr == pytest.approx(sinr, rel=0.05, abs=0.01)
    assert models[0].sinr_at(90) > 3 * models[1].sinr_at(90)


@pytest.mark.parametrize(
    ("name", "values", "radios"),
    [
        ("no-relay", {}, None),
        ("office", {}, None),
        (ROOT / "tests/fixtures/rooms/office.toml", {}, None),
        ("bench-2", {"source": None}, {"name": "pluto", "probes": [90]}),
        ("office", {"array.elements": 4}, {"name": "fmcomms5"}),
        ("office", {}, {"name": "cabled"}),
    ],
    ids=["no relay", "room", "table", "no relay on radios", "room on radios", "room on cables"],
)
@pytest.mark.needs("libiio", "libad9361")
def test_the_receiver_hears_as_the_model_says_with_any_share(name, values, radios, tmp_path):
    scenario = load_scenario(name).with_values(values)
    model = solve(scenario, "nsp").model
    with ExitStack() as stack:
        path = None
        if radios:
            path = stack.enter_context(emulated(folder=tmp_path, scenario=scenario, **radios)).path
        bench = stack.enter_context(open_bench(path, model))
        link, place = Link(bench, model), scenario.receiver.place
        bits = Keystream.seeded(0).bits(link.layout.bits)
        heard, _ = link.play(link.waveform(bits), [Probe(place), Probe(place, boost=0.3)])
    for each, share in zip(heard, (1, 0.3), strict=True):
        counter = ErrorCounter(pilot_boost(model))
        counter.add(each.reception, bits)
        [sinr] = model.powers_to(Places.of([place])).sinr(scenario.power.noise_mw / share)
        assert counter.sinr == pytest.approx(sinr, rel=0.1)


@pytest.mark.parametrize(
    ("name", "values", "setup", "complaint"),
    [
        ("bench-2", {"source": None}, "two-hops", r"needs a scenario with a \[source\]"),
        ("office", {"array.elements": 2}, "pluto", "turning the array would change"),
    ],
)
def test_a_bench_that_cannot_carry_the_scenario_is_refused(
    name, values, setup, complaint, tmp_path
):
    with emulated(setup, tmp_path) as room, pytest.raises(InputError, match=complaint):
        plan_bench(room.path, load_scenario(name).with_values(values))
