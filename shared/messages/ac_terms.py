"""What the parties agree on where their boundary has voltages and reactive flows."""

from typing import Annotated, Literal

from pydantic import Field

from tieline.shared.messages.wire import MAX_REGIONS, MAX_TIES, Message, Name, Number

Network = Literal["dc", "linear-ac"]
Voltage = Annotated[Number, Field(ge=0.5, le=1.5)]


class AcTerms(Message):
    """`[ac]`, for `network = "linear-ac"`. In a study, the case gives what is left out."""

    voltage_pu: dict[Name, Annotated[dict[Name, Voltage], Field(max_length=MAX_TIES)]] = Field(
        default={}, max_length=MAX_REGIONS
    )
    """By region and then by bus: the usual voltage of each terminal."""
    charging_pu: dict[Name, Number] = Field(default={}, max_length=MAX_TIES)
    """By AC tie, on 100 MVA. Default: none."""
    tap: dict[Name, Annotated[Number, Field(ge=0.1, le=10)]] = Field(default={}, max_length=MAX_TIES)
    """By AC tie: a transformer's ratio at its from-bus. Default: 1."""
