"""Checks ENTSO-E's Energy Identification Codes.

Messages check only a code's shape, so that whatever was stored with a mistyped one still opens.
"""

from collections.abc import Iterable, Sequence
from typing import Protocol

from stdnum.eu import eic


class Coded(Protocol):
    @property
    def id(self) -> str: ...

    @property
    def eic(self) -> str | None: ...


def code_fault(code: str) -> str | None:
    """The right check character is not given away, since the slip may lie in any of the others."""
    return None if eic.is_valid(code) else f"the EIC {code} fails its check character; is it mistyped?"


def code_faults(regions: Sequence[Coded], ties: Sequence[Coded]) -> list[str]:
    """Each code that is mistyped, or stands for two things."""
    owners: dict[str, list[str]] = {}
    kinds: Iterable[tuple[str, Sequence[Coded]]] = (("region", regions), ("tie", ties))
    for kind, items in kinds:
        for item in items:
            if item.eic:
                owners.setdefault(item.eic, []).append(f"{kind} {item.id}")
    return [f"{names[0]}: {fault}" for code, names in owners.items() if (fault := code_fault(code))] + [
        f"{' and '.join(names)} have the same EIC, {code}" for code, names in owners.items() if len(names) > 1
    ]
