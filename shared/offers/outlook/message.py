"""An outlook on the wire. docs/commitment.md defines it. All figures are changes from its offer's anchor."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from tieline.shared.messages.wire import MAX_ROWS, MAX_SLOTS, Message, Number

MAX_GROUPS, MAX_PLANS = 200, 500

Figures = Annotated[list[Number], Field(max_length=MAX_ROWS)]
Position = Annotated[int, Field(ge=0, le=MAX_PLANS)]


class Stance(Message):
    """What a group can do in one slot under some of its plans: any mix of these patterns."""

    cost: Figures = Field(min_length=1)  # per hour, for each pattern
    effect: list[Figures] = Field(max_length=MAX_ROWS)  # patterns × the slot's rows


class Plan(Message):
    cost: Number  # over the horizon
    stances: list[Position] = Field(max_length=MAX_SLOTS)  # one for each slot


class Group(Message):
    """Five or more units, which follow one mix of the plans all day."""

    is_whole: bool  # a mix of its plans cannot be run, so the clearing picks one
    plans: list[Plan] = Field(min_length=1, max_length=MAX_PLANS)
    stances: list[Annotated[list[Stance], Field(max_length=MAX_PLANS)]] = Field(max_length=MAX_SLOTS)


class Rows(Message):
    """Of one slot: Σ effect · weight + by_boundary · x = room in the first rows, and ≤ room in the others."""

    equalities: int = Field(ge=0, le=MAX_ROWS)
    by_boundary: list[Figures] = Field(max_length=MAX_ROWS)  # over the scaled coordinates
    room: Figures


class Outlook(Message):
    groups: list[Group] = Field(max_length=MAX_GROUPS)
    slots: list[Rows] = Field(max_length=MAX_SLOTS)

    def faults(self, slots: int, coordinates: int) -> Iterator[str]:
        lengths = [len(self.slots), *(len(group.stances) for group in self.groups)]
        lengths += [len(plan.stances) for group in self.groups for plan in group.plans]
        if set(lengths) != {slots}:
            yield f"the outlook's rows, stances and plans must each have {slots} slots"
            return
        for slot, rows in enumerate(self.slots):
            where, count = f"in slot {slot + 1} of the outlook", len(rows.room)
            if [len(row) for row in rows.by_boundary] != [coordinates] * count or rows.equalities > count:
                yield f"the rows {where} must be {count} × {coordinates}"
            for group in self.groups:
                stances = group.stances[slot]
                if any(plan.stances[slot] >= len(stances) for plan in group.plans):
                    yield f"a plan {where} names a stance that is not there"
                if any([len(row) for row in own.effect] != [count] * len(own.cost) for own in stances):
                    yield f"each pattern {where} needs one cost and {count} effects"
