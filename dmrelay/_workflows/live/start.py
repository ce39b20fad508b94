"""`live`, which sets up the bench and hands out the running link."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dmrelay._design.choice import SchemeFunction
from dmrelay._errors import InputError
from dmrelay._scenario.scenario import Scenario, as_scenario
from dmrelay._workflows.live.log import TurnLog
from dmrelay._workflows.live.loop import LiveLink
from dmrelay._workflows.live.moving import with_fixed_scale
from dmrelay._workflows.live.picture import DEFAULT_PICTURE, PictureStream
from dmrelay._workflows.live.steering import Steering
from dmrelay._workflows.measuring.benches import open_bench


@contextmanager
def live(
    scenario: Scenario | str | os.PathLike[str] | None = None,
    scheme: str | SchemeFunction = "worst-case",
    *,
    bench: str | os.PathLike[str] | None = None,
    picture: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    seed: int = 0,
) -> Iterator[LiveLink]:
    """Run a link that follows its receiver. Radios are silent once the block ends.

    >>> with dmrelay.live("lecture") as link:
    ...     link.change({"receiver.angle_deg": 100})
    ...     turn = next(link)
    >>> round(turn.tracked_deg), turn.probes[0].ber
    (100, 0.0)

    Args:
        scenario: The array, the powers and where everyone stands at the start, or the name or
            path of such a scenario. By default, the paper's BER experiment.
        scheme: How to design the weights, as for `solve`.
        bench: A bench file. Without one, the array is simulated.
        picture: An image file to send. It is shrunk to 120 by 80 pixels.
        out: A folder in which `live.csv` gets a row for each turn.
        seed: Fixes a simulated array's element errors and its room. The bits, the AN and the
            noise are always fresh.

    Yields:
        The link, which is an endless iterator of turns.
    """
    scenario = as_scenario(scenario)
    if scenario.site and (bench or not scenario.site.has_coordinates):
        raise InputError(
            f"{scenario.origin}: site: live shows a site only in simulation, and only a "
            "rectangular room, such as the example office, or a table with x_m and y_m. On radios, "
            "remove [site]. For a surveyed room, use dmrelay solve, sweep or send."
        )
    stream = PictureStream(Path(picture or DEFAULT_PICTURE))
    steering = Steering(with_fixed_scale(scenario), scheme)
    log = None if out is None else TurnLog(Path(out))
    if bench is None:
        yield LiveLink(steering, None, stream, log, seed)
        return
    with open_bench(bench, steering.design, moving_receiver=True) as radios:
        yield LiveLink(steering, radios, stream, log, seed)
