"""The one protocol that all parties speak, and those that were last heard to speak another."""

from collections.abc import Iterable

from tieline.shared.messages.protocol import COORDINATOR, Refusal, Unreachable, region_of
from tieline.shared.messages.timeline import Notice

PROTOCOL = 3  # it rises with every change to what parties send each other
PROTOCOL_HEADER = "Tieline-Protocol"


class OtherProtocol(Unreachable):
    """A party speaks another protocol, or names none."""


class Protocols:
    """What each party last named. It is not stored, since any of them may upgrade while this one is down."""

    def __init__(self, own_party: str) -> None:
        self._own = own_party
        self._heard: dict[str, int | None] = {}

    def check(self, party: str, header: str | None) -> None:
        """Notes the header of a party's request or reply. Raises OtherProtocol."""
        is_number = header and header.isascii() and header.isdecimal() and len(header) < 10
        self._heard[party] = spoken = int(str(header)) if is_number else None
        if spoken != PROTOCOL:
            raise OtherProtocol(" ".join(self._fault(party, spoken)))

    def of(self, party: str) -> int | None:
        return self._heard.get(party)

    def forget(self, party: str) -> None:
        self._heard.pop(party, None)

    def refusal(self, parties: Iterable[str]) -> Refusal | None:
        """Of a round among these. One that has not been heard is not known to differ, and will be absent."""
        others = self._others()
        faults = [" ".join(self._fault(party, others[party])) for party in parties if party in others]
        return Refusal(409, "unsupported", faults) if faults else None

    def notices(self) -> list[Notice]:
        return [
            Notice(
                code="other-protocol",
                text=text,
                advice=advice,
                region=None if party == COORDINATOR else region_of(party),
            )
            for party, spoken in self._others().items()
            for text, advice in [self._fault(party, spoken)]
        ]

    def _others(self) -> dict[str, int | None]:
        return {party: spoken for party, spoken in self._heard.copy().items() if spoken != PROTOCOL}

    def _fault(self, party: str, spoken: int | None) -> tuple[str, str]:
        """What is wrong, and the step that mends it."""
        said = "names no protocol" if spoken is None else f"speaks protocol {spoken}"
        older, newer = (party, self._own) if (spoken or 0) < PROTOCOL else (self._own, party)
        return (
            f"The tieline of {_named(party)} {said}, and that of {_named(self._own)} speaks {PROTOCOL}.",
            f"Upgrade {_named(older)}: stop its service, install the version that {_named(newer)} runs,"
            " and start it. What is in force stands meanwhile.",
        )


def _named(party: str) -> str:
    return "the coordinator" if party == COORDINATOR else f"region {region_of(party)}"
