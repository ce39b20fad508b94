"""Seeded random scenarios over the range that the solver promises."""

from itertools import count, islice

import numpy as np

from dmrelay._files.schema import validate
from dmrelay._scenario.scenario import Scenario


def random_scenario(seed, sizes=(2, 3, 4, 6, 8, 12, 16), snr_db=(0, 80), extras=True):
    """`extras` lets the harvester be a spy, and the elements have a limit of their own."""
    rng = np.random.default_rng(seed)
    elements = int(rng.choice(sizes))

    def node(**more):
        distance_m = 10 * 10 ** rng.uniform(-0.7, 0.7)
        return {"angle_deg": rng.uniform(0, 180), "distance_m": distance_m, **more}

    relay_dbm = rng.uniform(*snr_db) - 60
    tables = {
        "array": {"elements": elements, "spacing_wavelengths": rng.uniform(0.4, 0.7)},
        "power": {
            "source_dbm": rng.uniform(*snr_db) - 60,
            "relay_dbm": relay_dbm,
            "noise_dbm": -60,
        },
        "source": node(distance_m=10),
        "receiver": node(distance_m=10),
        "eavesdropper": [
            node(max_error_deg=rng.uniform(0, 10) * (rng.random() < 0.75))
            for _ in range(rng.integers(7))
        ],
    }
    share = 1.0
    if extras and rng.random() < 0.25:
        share = rng.uniform(0.5, 2)
        tables["power"]["element_dbm"] = relay_dbm + 10 * np.log10(share / elements)
    if rng.random() < 0.7:
        harvester = node(efficiency=0.8, trusted=not extras or bool(rng.random() < 0.7))
        ceiling = 0.8 * min(share, 1) * (10 / harvester["distance_m"]) ** 2
        below_db = rng.uniform(0.001, 0.3) if rng.random() < 0.4 else rng.uniform(0.3, 15)
        tables["harvester"] = harvester | {"min_dbm": relay_dbm + 10 * np.log10(ceiling) - below_db}
    return validate(Scenario, tables, f"seed {seed}")


def scenarios_with(counts, how_many):
    """The first random scenarios whose number of eavesdroppers is one of these."""
    fitting = (s for s in map(random_scenario, count()) if len(s.untrusted_nodes) in counts)
    return list(islice(fitting, how_many))
