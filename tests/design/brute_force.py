"""The worst-case rate on a plain grid, from the signal model and the keys' definitions alone."""

import numpy as np

from dmrelay import Response, channel, channels
from dmrelay._model.coalition import combiner
from tests.design.random_scenarios import random_scenario


def spherical_gains(scenario, angles_deg, range_wavelengths):
    """The gains at the reference distance, for a wave from this many wavelengths away."""
    elements = scenario.array.element_positions_wavelengths @ [1, 1j]
    places = range_wavelengths * np.exp(1j * np.radians(angles_deg))
    r = np.abs(places[:, None] - (elements - elements.mean()))
    return range_wavelengths / r * np.exp(-2j * np.pi * r) / np.sqrt(len(elements))


def guard_ranges(scenario, count):
    """Ranges in wavelengths, evenly spaced in 1 / range, and the distance of each in metres."""
    array, nearest_m = scenario.array, scenario.guard.nearest_m
    if array.response:
        return [(None, nearest_m)]
    shares = np.linspace(1e-6, 1, count)
    if array.frequency_hz and nearest_m:
        return [(nearest_m / array.wavelength_m / share, nearest_m / share) for share in shares]
    elements = array.element_positions_wavelengths @ [1, 1j]
    far_field = 2 * np.abs(elements - elements[:, None]).max() ** 2
    return [(far_field / share, nearest_m) for share in shares]


def sinr_on_grid(scenario, design, angles_deg, distances_m, noiseless=False, wave_range=None):
    """Over both slots, by inverting their 2 x 2 covariance at the jamming's worst phase."""
    power, loss, hop = scenario.power, scenario.path_loss, scenario.first_hop
    jam_mw = hop.jam_mw if hop else 0

    def gain(metres):
        return (metres / loss.reference_m) ** -loss.exponent

    def apart_m(node):
        places = distances_m * np.exp(1j * np.radians(angles_deg))
        return abs(places - node.distance_m * np.exp(1j * np.radians(node.angle_deg)))

    if wave_range:
        h = spherical_gains(scenario, angles_deg, wave_range)
    else:
        h = channels(scenario, angles_deg, loss.reference_m).conj()
    forwarded = h @ design.W
    rest = power.noise_mw * (abs(forwarded) ** 2).sum(1) + (abs(h @ design.an_weights) ** 2).sum(1)
    rest = rest + (1e-300 if noiseless else power.noise_mw / gain(distances_m))
    a2 = abs(forwarded @ channel(scenario, scenario.source)) * np.sqrt(power.source_mw / rest)
    if hop is None:
        return a2**2
    b2 = abs(forwarded @ channel(scenario, scenario.receiver)) * np.sqrt(jam_mw / rest)
    source_mw = power.source_mw * 10 ** (-hop.loss_db / 10)
    a1 = np.sqrt(source_mw * gain(apart_m(scenario.source)) / power.noise_mw)
    b1 = -np.sqrt(jam_mw * gain(apart_m(scenario.receiver)) / power.noise_mw)
    quadratic = a1**2 * (1 + b2**2) + a2**2 * (1 + b1**2) - 2 * a1 * a2 * b1 * b2
    return quadratic / (1 + b1**2 + b2**2)


def guard_leak(scenario, design, step_deg, rings, wave_range, nearest_m):
    receiver, guard, hop = scenario.receiver, scenario.guard, scenario.first_hop
    table, source = scenario.array.response, scenario.source
    angles_deg = np.arange(*(table.angles_deg[[0, -1]] if table else (0, 360)), step_deg)
    for side in (1, -1) if scenario.array.is_uniform_line and not table else (1,):
        off_deg = abs((angles_deg - side * receiver.angle_deg + 180) % 360 - 180)
        angles_deg = angles_deg[off_deg >= guard.half_width_deg]
    places = [(angles_deg, nearest_m or 1e-5)]
    if hop:
        far_m = np.geomspace(nearest_m or 1e-2, 1e4, rings)[:, None]
        places += [(part, far_m) for part in np.array_split(angles_deg[::20], 20)]
        # Each direction's two crossings of the clear circle, where it has any.
        off = np.radians(angles_deg - source.angle_deg)
        squared = (1.000001 * hop.clear_m) ** 2 - (source.distance_m * np.sin(off)) ** 2
        crossings_m = source.distance_m * np.cos(off) + np.sqrt(abs(squared)) * [[-1], [1]]
        places.append((angles_deg, np.maximum(crossings_m, nearest_m or 1e-5)))
    leak = 0
    for at_deg, distances_m in places:
        sinr = sinr_on_grid(scenario, design, at_deg, distances_m, not nearest_m, wave_range)
        if hop:
            turned = distances_m * np.exp(1j * np.radians(at_deg - source.angle_deg))
            sinr = sinr * (abs(turned - source.distance_m) >= hop.clear_m)
        leak = max(leak, sinr.max(initial=0))
    return leak


def grid_rate(scenario, design, step_deg=0.005, rings=400, ranges=5):
    receiver, hop = scenario.receiver, scenario.first_hop
    leaks = [0]
    for node in scenario.untrusted_nodes:
        angles_deg = np.linspace(*node.span_deg, 2 + int(2 * node.max_error_deg / step_deg))
        array = scenario.array
        own = array.frequency_hz and not array.response and node.distance_m / array.wavelength_m
        leaks.append(sinr_on_grid(scenario, design, angles_deg, node.distance_m, False, own).max())
    if scenario.guard:
        for each in guard_ranges(scenario, ranges):
            leaks.append(guard_leak(scenario, design, step_deg, rings, *each))
    power, heard = scenario.power, channel(scenario, receiver).conj()
    message_mw = power.source_mw * abs(heard @ design.W @ channel(scenario, scenario.source)) ** 2
    rest_mw = power.noise_mw * (1 + np.linalg.norm(heard @ design.W) ** 2)
    rest_mw += np.linalg.norm(heard @ design.an_weights) ** 2
    rest_mw += (hop.jam_mw if hop else 0) * abs(heard @ design.W @ heard.conj()) ** 2
    return max(0, np.log2((1 + message_mw / rest_mw) / (1 + max(leaks))) / 2)


def threatened(seed, guard, first_hop, sizes=(2, 3, 4, 6, 8, 12, 16)):
    """A random scenario with these threats, on a line, on positions or on a rough table."""
    scenario, rng = random_scenario(seed, sizes, (10, 70)), np.random.default_rng([seed, 1])
    elements, source_dbm = scenario.array.elements, scenario.power.source_dbm
    values = {
        "eavesdropper": scenario.eavesdroppers[: rng.integers(2) + (not guard)],
        "source.angle_deg": rng.uniform(-180, 180),
        "array.spacing_wavelengths": rng.uniform(0.35, 0.5),
    }
    if seed % 3 == 1 and elements > 2:
        values["array.positions_wavelengths"] = rng.uniform(
            0, elements**0.5 / 2, (elements, 2)
        ).tolist()
    elif seed % 3 == 2:
        angles_deg = np.arange(-20.0, 201)
        gains = channels(scenario.with_values(values), angles_deg, 10).conj()
        gains *= 1 + 0.02 * rng.normal(size=(*gains.shape, 2)).view(complex)[..., 0]
        values["array.response"] = Response.from_rows("rough", angles_deg, gains)
        values |= {"source.angle_deg": rng.uniform(0, 180), "harvester": None}
    if guard:
        nearest_m = rng.choice([0, rng.uniform(1, 12)])
        values["guard"] = {"half_width_deg": rng.uniform(4, 40), "nearest_m": nearest_m}
    if first_hop:
        values["first_hop"] = {
            "loss_db": rng.choice([0, rng.uniform(0, 60)]),
            "jam_dbm": source_dbm + rng.uniform(-10, 20) if rng.random() < 0.7 else None,
            "clear_m": rng.uniform(1, 13) if guard else None,
        }
    return scenario.with_values(values)


def combined_sinr(model, h, noise_mw):
    """The linear SINR of eavesdroppers that combine their samples, each with a row of `h`."""
    return float(combiner(h.conj() @ model.sent.beams / np.sqrt(noise_mw).reshape(-1, 1))[0])
