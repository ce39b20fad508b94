"""A scenario's `[guard]` and `[first_hop]`: threats that the paper leaves out."""

from pydantic import Field

from dmrelay._files.schema import Table
from dmrelay._scenario.nodes import Antennas, PowerDbm
from dmrelay._units import from_db


class Guard(Table):
    """A zone around the receiver that is known to be empty. An eavesdropper may be anywhere else.

    Attributes:
        half_width_deg: Nobody stands within this angle of the receiver, as the relay sees it.
            A site does not need it.
        nearest_m: Nobody stands nearer to the relay. With 0, the eavesdropper has no noise of
            its own.
        axis_deg: The direction of the line that a measured array's elements stand on. The zone's
            mirror image in that line is then empty too. By default the array itself tells.
        radius_m: On a site, nobody stands this near to the receiver.
        outage: On a site, the share of the places that may be left uncovered.
        antennas: How many antennas the eavesdropper combines. That lowers only its own noise.
    """

    half_width_deg: float | None = Field(
        None, gt=0, lt=180, description="Give the empty angle on each side of the receiver, as 15."
    )
    nearest_m: float = Field(
        0.0, ge=0, le=1e9, description="Give the empty radius around the relay, in metres."
    )
    axis_deg: float | None = Field(
        None, ge=-360, le=360, description="Give the direction of the array's line, usually 0."
    )
    radius_m: float = Field(
        0.0, ge=0, le=1e9, description="Give the empty radius around the receiver, in metres."
    )
    outage: float = Field(0.0, ge=0, le=0.5, description="Give a share: 1 % is 0.01.")
    antennas: Antennas = 1


class FirstHop(Table):
    """Eavesdroppers hear the source in the first slot, and combine that with the relay's slot.

    Attributes:
        loss_db: The loss from the source to an eavesdropper, on top of the path loss.
        jam_dbm: The power with which the receiver jams the first slot, if it does.
        clear_m: The radius around the source that the unlisted eavesdropper of `[guard]` stays
            out of.
    """

    loss_db: float = Field(0.0, ge=0, le=300, description="Give a loss in dB, as 20 for a wall.")
    jam_dbm: PowerDbm | None = None
    clear_m: float | None = Field(
        None, ge=1e-6, le=1e9, description="Give the empty radius around the source, in metres."
    )

    @property
    def jam_mw(self) -> float:
        return 0.0 if self.jam_dbm is None else from_db(self.jam_dbm)
