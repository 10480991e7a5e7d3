"""The messages of the commit protocol, and how a service says no."""

import gzip
import hashlib
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, StringConstraints, ValidationError, model_validator

from tieline.shared.errors import TielineError
from tieline.shared.messages.held_by import MAX_HELD_BY, HeldBy
from tieline.shared.messages.schedule import Prices, Schedule
from tieline.shared.messages.settlement import Statement
from tieline.shared.messages.wire import Message, Name, added

COORDINATOR = "coordinator"  # as a party; a region is the party "region:<id>"
MAX_REFINE = 20
MAX_FAULTS = 20  # listed in one refusal

Digest = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{64}$")]
RoundId = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$")]
Outcome = Literal["traded", "reference", "failed", "shadow"]


def region_party(region: str) -> str:
    return f"region:{region}"


def region_of(party: str) -> str:
    return party.removeprefix("region:")


class Proposal(Message):
    """Phase one: a region's part of a schedule. By accepting it the region promises to deliver it."""

    offer: Digest  # SHA-256 of the offer that it lies in, as that offer was sent
    schedule: Schedule
    # What the round counts from, if that is not the reference: a part that the region has just accepted.
    base: Schedule | None = added()
    caps: list[Name] = added([], max_length=1_000)  # the ids of the region's own that the round keeps to


class Decision(Message):
    """Phase two: how a round ended for one region."""

    number: int = Field(ge=1, le=2**53)  # where rounds overlap, the highest is in force
    # "traded": `schedule` is a proposal that this region accepted. "reference": its boundary is not moved by
    # this round. "failed": the same, where there is no reference. "shadow": the same, in shadow mode.
    outcome: Outcome
    schedule: Schedule | None = None
    prices: Prices | None = None
    statement: Statement | None = added()  # the region's own, and no other's
    base: Schedule | None = added()  # its part of the base that the round cleared, for its own benefit
    shadow: Schedule | None = added()  # the part that would have come into force
    recommitted: bool = added(False)  # it holds for the units of the offer with a lump cost
    # What held its own trade back. None: the round came to no clearing that explains the flows.
    held_by: list[HeldBy] | None = added(max_length=MAX_HELD_BY)

    @model_validator(mode="after")
    def _has_a_schedule_if_traded(self) -> Self:
        if (self.outcome == "traded") != (self.schedule is not None):
            raise ValueError('a decision has a schedule if, and only if, its outcome is "traded"')
        return self


class Receipt(Message):
    """The region has stored the decision."""

    outcome: Outcome


class Problem(BaseModel):
    """The body of every refusal."""

    code: str
    faults: list[str]


class Refusal(TielineError):
    """A request that a service turns down. The caller sees every word of it."""

    def __init__(self, status: int, code: str, faults: str | Iterable[str]) -> None:
        self.status, self.code = status, code
        self.faults = [faults] if isinstance(faults, str) else list(faults)
        self.exit_status = 2 if status in (400, 401, 403, 404, 413, 422) else 1
        super().__init__("\n".join(self.faults))


class Unreachable(TielineError):
    """No usable answer came from a service."""


def refusal_from(status: int, content: bytes) -> Refusal:
    """Reads another party's refusal, which may be anything."""
    try:
        problem = Problem.model_validate_json(content)
    except ValidationError:
        return Refusal(status, "unknown", f"HTTP status {status}")
    return Refusal(status, problem.code, problem.faults or [f"HTTP status {status}"])


def printable(text: str) -> str:
    """Another party's words, made fit for a terminal."""
    return "".join(c if c.isprintable() else " " for c in text[:1_000].replace("\n", "; "))


def validation_faults(error: ValidationError) -> list[str]:
    return [
        f"{'.'.join(map(str, fault['loc'])) or 'body'}: {fault['msg']}"
        for fault in error.errors(include_input=False)[:MAX_FAULTS]
    ]


@dataclass(frozen=True)
class Body:
    """The exact bytes of a message. Compressed and hashed once, so that a large offer is served at once."""

    sha256: str
    gzipped: bytes

    @classmethod
    def of(cls, content: BaseModel | bytes) -> "Body":
        raw = content if isinstance(content, bytes) else content.model_dump_json().encode()
        return cls(hashlib.sha256(raw).hexdigest(), gzip.compress(raw, compresslevel=4, mtime=0))

    def content(self) -> bytes:
        try:
            return gzip.decompress(self.gzipped)
        except (OSError, EOFError, zlib.error):
            raise TielineError(f"the stored message {self.sha256[:12]} is damaged") from None

    def actual_sha256(self) -> str:
        return hashlib.sha256(self.content()).hexdigest()
