"""Which angles, or which rows of a site's table, a sweep visits."""

import numpy as np

from dmrelay._errors import InputError, argument
from dmrelay._model.model import Model
from dmrelay._model.site import site_places
from dmrelay._model.threats import UNLISTED, Threat, site_threat
from dmrelay._results.positions import in_room, probes_in
from dmrelay._results.settings import SweepSettings, format_angles
from dmrelay._scenario.scenario import Scenario
from dmrelay._workflows.measuring.benches import plan_bench

_MOST_ROWS = 100
_WORST_ROWS = 20


def with_reachable_angles(scenario: Scenario, settings: SweepSettings) -> SweepSettings:
    """Fixed probes bring their own angles, and a room's walls cut the default ones short."""
    asked_deg = settings.angles_deg
    site = scenario.site
    probes_deg = None
    if settings.bench:
        probes_deg = plan_bench(settings.bench, scenario).facts.fixed_angles_deg
    if probes_deg:
        angles_deg = probes_deg
        lacking_deg = [a for a in asked_deg if not probes_in((a, a), probes_deg)]
        cause = f"{settings.bench}: no probe stands at"
        instead = f"the probes' angles ({format_angles(probes_deg)})"
    elif site and site.table:
        angles_deg = (scenario.receiver.angle_deg,)
        lacking_deg = [a for a in asked_deg if a not in angles_deg]
        cause = f"{site.table.name} holds places, and no arc through"
        instead = f"up to {_MOST_ROWS} of its rows"
    else:
        inside = in_room(scenario, asked_deg)
        angles_deg = tuple(np.compress(inside, asked_deg).tolist() or [scenario.receiver.angle_deg])
        lacking_deg = np.compress(~inside, asked_deg).tolist()
        cause = f"{scenario.origin}: the receiver's arc lies outside the room at"
        instead = "the angles inside it"
    if lacking_deg and asked_deg != SweepSettings().angles_deg:
        raise InputError(
            f"{cause} {lacking_deg[0]:g} degrees. A sweep measures at {instead} if you leave out "
            f"{argument('angles_deg', '--angles')}."
        )
    return settings.model_copy(update={"angles_deg": angles_deg})


def swept_rows(model: Model, settings: SweepSettings, *, nodes_only: bool) -> list[int] | None:
    """On a table: the receiver's row, and then others by falling SINR, the worst among them."""
    scenario = model.scenario
    receiver_row = scenario.receiver.place.row
    if receiver_row is None:
        return None
    if nodes_only or settings.bench:
        return [receiver_row]
    site = site_threat(scenario)
    places = site.places if site else site_places(scenario)
    places = places[places.rows != receiver_row]
    sinr = model.overheard(site or Threat(scenario, UNLISTED), places).sinr
    ranked = places.rows[np.argsort(-sinr)]
    worst = ranked[:_WORST_ROWS]
    others = ranked[_WORST_ROWS:]
    count = min(len(others), _MOST_ROWS - 1 - _WORST_ROWS)
    spread = others[np.linspace(0, len(others) - 1, count).round().astype(int)]
    return [receiver_row, *worst.tolist(), *spread.tolist()]
