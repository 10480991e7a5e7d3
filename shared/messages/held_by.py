"""What held a round's trade back, as far as its reader may know."""

from pydantic import Field

from tieline.shared.messages.wire import Message, Name, SlotNumbers

MAX_HELD_BY = 20_000


class HeldBy(Message):
    # "tie", "group", "offer", "cap" or "manual" for a limit that binds.
    # Of a region: "absent", "emergency", "wind-down" or "help".
    # With no slots, why what stood had to change: the region was "stale", or it broke its "cap".
    kind: str = Field(max_length=20)
    owner: Name
    limit: str = Field(default="", max_length=600)  # as said of its owner, such as "its ramp"
    slots: SlotNumbers  # counted from 1
