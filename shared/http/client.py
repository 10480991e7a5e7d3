"""The base of the typed clients with which an operator calls their own party's service."""

import os
import time
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any, Generic, Literal, Self, TypeVar

import httpx
from pydantic import BaseModel, TypeAdapter, ValidationError

from tieline.shared.controls.views import Controls, OrderRequest, ShadowReport
from tieline.shared.errors import InputError, TielineError
from tieline.shared.http.peers import connection_fault
from tieline.shared.identity.keyring import pinned_context
from tieline.shared.identity.keys import KeyFolder
from tieline.shared.identity.tokens import TOKEN_VARIABLE
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.ledger import Invoice, Ledger
from tieline.shared.messages.protocol import Unreachable, refusal_from
from tieline.shared.messages.timeline import Notice, RoundStatements, Settlement, Timeline, Timetable
from tieline.shared.messages.wire import Message
from tieline.shared.operations.trail import Action
from tieline.shared.shift.views import Shift, SlotReason

Answer = TypeVar("Answer")
HorizonStatus = TypeVar("HorizonStatus")
RoundStatus = TypeVar("RoundStatus")


class Address(Message):
    """Where the service of a folder last listened."""

    format: Literal[1] = 1
    url: str
    certificate: str | None  # None if it ran with --insecure


def address_file(folder: Path) -> Path:
    return folder / "state" / "address.json"


class OperatorClient:
    """Raises Refusal when the service says no, and Unreachable when it does not answer."""

    def __init__(
        self,
        url: str,
        *,
        token: str | None = None,
        certificate: str | None = None,
        timeout_seconds: float = 120,
    ) -> None:
        """`certificate` is the PEM in the party's card; no other is accepted."""
        if token and not url.startswith("https://"):
            raise InputError(f"{url}: a token is sent only to an address that starts with https://")
        self.url = url
        context = pinned_context([certificate] if certificate else [])
        try:
            self._http = httpx.Client(
                base_url=url,
                headers={"Authorization": f"Bearer {token}"} if token else {},
                timeout=httpx.Timeout(timeout_seconds, connect=5),
                verify=context,
                limits=httpx.Limits(keepalive_expiry=2),  # before the service closes an idle connection
                trust_env=False,
            )
        except httpx.InvalidURL as error:
            raise InputError(f"{url}: {error}") from None

    @classmethod
    def from_folder(cls, folder: Path | str, url: str | None = None) -> Self:
        """On another machine, the folder needs only card.json, and keys/operator.token or TIELINE_TOKEN."""
        folder, keys = Path(folder), KeyFolder(Path(folder))
        if address_file(folder).exists():
            address = Address.model_validate_json(address_file(folder).read_bytes())
        elif keys.card_file.exists():
            address = Address(url=keys.card().url, certificate=keys.card().certificate)
        else:
            raise InputError(f"{folder} has no card.json, and no service has run in it")
        token = os.environ.get(TOKEN_VARIABLE, "").strip()
        if not (token.isascii() and token.isprintable()):
            raise InputError(f"{TOKEN_VARIABLE} holds no token: those have only ASCII characters")
        token = (token or keys.token("operator")) if address.certificate else ""
        return cls(url or address.url, token=token, certificate=address.certificate)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def check_ready(self) -> None:
        self._send("GET", "/readyz")

    def metrics(self) -> str:
        return self._send("GET", "/metrics").decode()

    def archive(self, days: float | None = None) -> list[str]:
        """Archives the horizons that ended more than `days` ago, and names the new files."""
        return self._ask(list[str], "POST", "/v1/archive", days=days)

    def audit_trail(
        self, who: str | None = None, since: datetime | None = None, limit: int = 100
    ) -> list[Action]:
        """The newest first."""
        return self._ask(list[Action], "GET", "/v1/audit", who=who, since=since, limit=limit)

    def _send(self, method: str, path: str, body: BaseModel | None = None, **query: object) -> bytes:
        try:
            response = self._http.request(
                method,
                path,
                content=body.model_dump_json(exclude_unset=True) if body else None,
                headers={"Content-Type": "application/json"} if body else None,
                params={name: _as_parameter(value) for name, value in query.items() if value is not None},
            )
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            raise Unreachable(f"the service at {self.url}: {connection_fault(error)}") from None
        if not response.is_success:
            raise refusal_from(response.status_code, response.content)
        return response.content

    def _ask(
        self, answer: type[Answer], method: str, path: str, body: BaseModel | None = None, **query: object
    ) -> Answer:
        content = self._send(method, path, body, **query)
        try:
            return TypeAdapter(answer).validate_json(content)
        except ValidationError:
            raise Unreachable(f"the service at {self.url} is of another kind, or another version") from None


class TimelineClient(OperatorClient):
    """Adds the routes of `timeline.py`. Times need a zone."""

    def timeline(self, start: datetime | None = None, end: datetime | None = None) -> Timeline:
        """What is in force, by default from now on."""
        return self._ask(Timeline, "GET", "/v1/timeline", start=start, end=end)

    def timetable(self) -> Timetable:
        return self._ask(Timetable, "GET", "/v1/timetable")

    def shift(self) -> Shift:
        """What flows now and next, and what the last round changed."""
        return self._ask(Shift, "GET", "/v1/shift")

    def why(self, start: datetime | None = None, end: datetime | None = None) -> list[SlotReason]:
        """Why no more was traded in each slot, by default in the next 24 hours of slots."""
        return self._ask(list[SlotReason], "GET", "/v1/why", start=start, end=end)

    def warnings(self) -> list[Notice]:
        return self._ask(list[Notice], "GET", "/v1/warnings")

    def settlement(self, start: datetime | None = None, end: datetime | None = None) -> Settlement:
        """Totals over the slots that start in the range, by default over all. A region sees only its own."""
        return self._ask(Settlement, "GET", "/v1/settlement", start=start, end=end)

    def ledger(self, start: datetime | None = None, end: datetime | None = None) -> Ledger:
        """The entries of the slots that start in the range, by default of all. A region sees only its own."""
        return self._ask(Ledger, "GET", "/v1/ledger", start=start, end=end)

    def controls(self) -> Controls:
        """The caps, suspensions and manual schedules that are not over, and the time in shadow mode."""
        return self._ask(Controls, "GET", "/v1/controls")

    def propose(self, order: OrderRequest) -> Controls:
        """A manual schedule or a curtailment. The answer has its `id`."""
        return self._ask(Controls, "POST", "/v1/manual", order)

    def decline(self, order_id: str) -> Controls:
        return self._ask(Controls, "DELETE", f"/v1/manual/{order_id}")

    def shadow(self, start: datetime | None = None, end: datetime | None = None) -> ShadowReport:
        return self._ask(ShadowReport, "GET", "/v1/shadow", start=start, end=end)

    def invoices(self) -> list[Invoice]:
        """The newest first."""
        return self._ask(list[Invoice], "GET", "/v1/invoices")

    def invoice_csv(self, number: int, region: str | None = None) -> str:
        return self._send("GET", f"/v1/invoices/{number}/invoice.csv", region=region).decode()

    def invoice_html(self, number: int, region: str | None = None) -> str:
        return self._send("GET", f"/v1/invoices/{number}/invoice.html", region=region).decode()

    def statements(self, round_id: str) -> RoundStatements:
        return self._ask(RoundStatements, "GET", f"/v1/rounds/{round_id}/statements")

    def statement_csv(self, round_id: str, region: str | None = None) -> str:
        """One region's, by slot. A region's own service needs no name."""
        return self._send("GET", f"/v1/rounds/{round_id}/statement.csv", region=region).decode()


class RecordsClient(TimelineClient, Generic[HorizonStatus, RoundStatus]):
    """Adds the routes of `records.py`."""

    _horizon_model: Any
    _round_model: Any

    def horizons(
        self,
        parts: bool = False,
        start: datetime | None = None,
        end: datetime | None = None,
        id_start: str | None = None,
    ) -> list[HorizonStatus]:
        """Those in a range, or with an id that starts so. By default, the last week's and all to come.

        The one added last comes first. `parts` includes those that were cut for later rounds.
        """
        query = {"parts": parts or None, "start": start, "end": end, "id": id_start}
        return self._ask(_list_of(self._horizon_model), "GET", "/v1/horizons", None, **query)

    def horizon_interconnection(self, horizon_id: str) -> Interconnection:
        return self._ask(Interconnection, "GET", f"/v1/horizons/{horizon_id}/interconnection")

    def horizon(self, horizon_id: str) -> HorizonStatus:
        return self._ask(self._horizon_model, "GET", f"/v1/horizons/{horizon_id}")

    def remove_horizon(self, horizon_id: str, force: bool = False) -> None:
        """Deletes a horizon with its offers and rounds. A schedule that is still to run takes `force`."""
        self._send("DELETE", f"/v1/horizons/{horizon_id}", force=force or None)

    def rounds(self, horizon_id: str | None = None, limit: int = 50) -> list[RoundStatus]:
        """The newest comes first."""
        return self._ask(_list_of(self._round_model), "GET", "/v1/rounds", horizon=horizon_id, limit=limit)

    def round(self, round_id: str) -> RoundStatus:
        return self._ask(self._round_model, "GET", f"/v1/rounds/{round_id}")


def _as_parameter(value: object) -> str:
    return value.isoformat() if isinstance(value, datetime) else str(value)


def _list_of(model: Any) -> Any:
    return list[model]


def poll(
    ask: Callable[[], Answer], is_final: Callable[[Answer], bool], timeout_seconds: float, awaited: str
) -> Answer:
    deadline, pause_seconds = time.monotonic() + timeout_seconds, 0.02
    while not is_final(answer := ask()):
        if time.monotonic() > deadline:
            raise TielineError(f"gave up waiting for {awaited} after {timeout_seconds:g} s")
        time.sleep(pause_seconds)
        pause_seconds = min(1.3 * pause_seconds, 0.5)
    return answer
