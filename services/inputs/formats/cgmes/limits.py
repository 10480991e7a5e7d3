"""The ratings of CGMES equipment, whose terminals may each have several sets of limits."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from tieline.services.inputs.formats.cgmes.profiles import CimObject
from tieline.services.inputs.formats.placeholders import is_placeholder
from tieline.shared.tables.findings import listing
from tieline.shared.tables.names import loose

End = tuple[str, str]  # a piece of equipment, and its side as PowSyBl's limits name it
Limit = tuple[str, int, float]  # what it limits, for how many seconds (−1: for good), and its value

NO_LIMIT = 1e30  # PowSyBl gives the largest double or float where the file has no limit


class Ratings:
    def __init__(self, network: Any, objects: Mapping[str, CimObject], chosen: Sequence[str]) -> None:
        """`chosen` names the sets to use where a terminal has several, the most wanted first."""
        self._chosen, self._undecided = chosen, dict[str, None]()
        self._sets: dict[End, dict[str, list[Limit]]] = defaultdict(lambda: defaultdict(list))
        # Where a terminal has several sets PowSyBl selects none, and by default shows only selected ones.
        limits = network.get_loading_limits(show_inactive_sets=True)["value"]
        for (element, side, kind, seconds, set_id), value in limits.items():
            self._sets[element, side][set_id].append((kind, seconds, value))
        self._names = {
            id: objects[id].attributes.get("name") or id for sets in self._sets.values() for id in sets
        }

    def faults(self) -> Iterator[str]:
        for word in self._chosen:
            if not self._named(word, list(self._names)):
                known = listing(map(repr, dict.fromkeys(self._names.values()))) or "none"
                yield f"limit_sets names {word!r}, which is in the name of no set of limits; it has {known}"

    def notes(self) -> Iterator[str]:
        if self._undecided:
            yield (
                "some terminals have several sets of limits, and the lowest limit holds; to choose, put a "
                f"word of a set's name in limit_sets: {listing(map(repr, self._undecided))}"
            )

    def of(self, end: End, kv: float) -> tuple[float, float]:
        """In MW: the permanent limit, and the temporary limit that may last longest."""
        sets = self._sets.get(end, {})
        used = next(filter(None, (self._named(word, list(sets)) for word in self._chosen)), list(sets))
        if len(used) > 1:
            self._undecided |= dict.fromkeys(self._names[id] for id in used)
        normal_mw, longest_mw = math.inf, math.inf
        for id in used:
            limits = [
                (seconds, value * (math.sqrt(3) * kv / 1e3 if kind == "CURRENT" else 1.0))
                for kind, seconds, value in sets[id]
                if value < NO_LIMIT and not is_placeholder(value)
            ]
            permanent_mw = min((mw for seconds, mw in limits if seconds < 0), default=math.inf)
            temporary = sorted((-seconds, mw) for seconds, mw in limits if seconds >= 0)
            normal_mw = min(normal_mw, permanent_mw)
            longest_mw = min(longest_mw, temporary[0][1] if temporary else permanent_mw)
        return normal_mw, max(normal_mw, longest_mw)

    def _named(self, word: str, ids: list[str]) -> list[str]:
        """Those with that name or mRID, or else with it in their name."""
        key = loose(word)
        exact = [id for id in ids if word.removeprefix("_") == id or key == loose(self._names[id])]
        return exact or [id for id in ids if key in loose(self._names[id])]
