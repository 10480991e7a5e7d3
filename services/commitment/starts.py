"""The starts that trade has spared a region, and those that it has caused. They are private."""

from typing import NamedTuple

from tieline.services.unit_dispatch import UnitDispatch
from tieline.shared.tables.findings import listing


class Starts(NamedTuple):
    """By unit, how many."""

    avoided: dict[str, int]
    caused: dict[str, int]


def changed_starts(dispatch: UnitDispatch) -> Starts | None:
    """None if the region runs the units that it would run alone. A start that only moves is neither."""
    if not dispatch.starts_alone:
        return None
    more = {
        unit: len(dispatch.starts.get(unit, ())) - len(alone) for unit, alone in dispatch.starts_alone.items()
    }
    return Starts({u: -n for u, n in more.items() if n < 0}, {u: n for u, n in more.items() if n > 0})


def start_notes(region: str, dispatch: UnitDispatch) -> list[str]:
    if (starts := changed_starts(dispatch)) is None:
        return []

    def words(by_unit: dict[str, int]) -> str:
        count = sum(by_unit.values())
        return f"{count} start{'s' * (count != 1)}" + (f" ({listing(by_unit)})" if count else "")

    return [f"In region {region}, trade avoided {words(starts.avoided)}, and caused {words(starts.caused)}."]
