"""What a schedule means for a region's own equipment. It never leaves the region."""

from pydantic import BaseModel

BySlot = dict[str, list[float]]  # by name, one value a slot
TOTAL, IN_LOAD, SURPLUS = "total", "in load", "surplus"  # the parts of `UnitDispatch.losses_mw`


class PlannedOutage(BaseModel):
    kind: str
    id: str
    slots: list[int]  # counted from 1, as are all slots here
    limit_mw: float | None = None  # a derating. None: out of service


class UnitDispatch(BaseModel):
    output_mw: BySlot  # of units, and of stores: discharge less charge
    reserve_up_mw: BySlot
    reserve_down_mw: BySlot
    cost: float  # over the horizon
    cost_by_slot: list[float] = []
    stored_mwh: BySlot = {}  # at the end of each slot
    charged_while_discharging_mw: BySlot = {}  # only of stores that do, to burn a surplus
    consumption_mw: BySlot = {}  # of demand that responds to price
    shed_mw: BySlot = {}  # by bus; only where some load is shed
    short_mw: BySlot = {}  # by need, such as load or up reserve; only those that an emergency leaves unmet
    # Of its branches and its halves of the AC ties: "total", "in load", and any "surplus" of supply.
    losses_mw: BySlot = {}
    dc_flow_mw: BySlot = {}  # on inner DC lines
    shift_deg: BySlot = {}  # of inner phase shifters whose angle the dispatch chooses
    off_slots: dict[str, list[int]] = {}  # in which a unit is not committed, or out
    starts: dict[str, list[int]] = {}  # of every committable unit: the slots in which it starts
    starts_alone: dict[str, list[int]] = {}  # likewise with no trade, if a round has changed the commitment
    initial_hours: dict[str, float] = {}  # for which each has been as in the first slot, where known
    searches: list[str] = []  # a sentence on each search for its commitment that was cut short
    outages: list[PlannedOutage] = []
    interface_mw: BySlot = {}
    binding_interfaces: dict[str, list[int]] = {}  # the slots in which each is at a limit

    def for_losses_mw(self, slot: int) -> float:
        """What it supplies beyond its load and its exports. `slot` counts from 0."""
        parts = self.losses_mw
        return parts[TOTAL][slot] - parts[IN_LOAD][slot] + parts[SURPLUS][slot] if parts else 0.0
