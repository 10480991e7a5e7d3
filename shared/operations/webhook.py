"""Tells another system of decisions and of trouble, in order and at least once. No round waits for it."""

import hashlib
import hmac
import json
import ssl
import threading
import time
import uuid
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import httpx
import standardwebhooks
from prometheus_client import Counter

from tieline.shared.errors import InputError
from tieline.shared.http.peers import connection_fault
from tieline.shared.identity.keys import read_secret
from tieline.shared.messages.timeline import Notice, spelled
from tieline.shared.runtime import clock
from tieline.shared.runtime.base import Service
from tieline.shared.runtime.logs import warn
from tieline.shared.runtime.settings import WebhookSettings
from tieline.shared.storage.durable import write_atomically

SIGNATURE_HEADER = "Tieline-Signature"  # of the body alone; receivers should check `webhook-signature`
MAX_WAITING = 1_000  # beyond that the oldest are dropped
POST_SECONDS = 10
FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 1.0, 300.0
_FAILING = "webhook-failing"
_UNREADABLE = (400, 413, 415, 422)  # the receiver will never take that event, but may take the next

Event = dict[str, Any]


def _signer(secret: bytes) -> standardwebhooks.Webhook:
    """Standard Webhooks writes a key as whsec_ and its base64. Any other secret is the key itself."""
    return standardwebhooks.Webhook(secret.decode() if secret.startswith(b"whsec_") else secret)


class Webhook:
    def __init__(self, service: Service, settings: WebhookSettings) -> None:
        self._service, self._settings = service, settings
        folder = service.folder
        self._secret = read_secret(folder / settings.secret_file).strip() if settings.secret_file else None
        try:
            self._signer = None if self._secret is None else _signer(self._secret)
        except (ValueError, standardwebhooks.webhooks.EmptyWebhookSecretError):
            raise InputError(
                f"webhook.secret_file: {folder / str(settings.secret_file)} is empty, "
                "or what follows its whsec_ is not base64"
            ) from None
        try:
            self._trust = ssl.create_default_context(cafile=settings.ca_file and folder / settings.ca_file)
        except OSError:
            raise InputError(
                f"webhook.ca_file: {settings.ca_file} is missing, or holds no certificate"
            ) from None
        # In memory first, since a full disk is just the trouble to tell of.
        self._waiting: deque[Event] = deque()
        self._file, self._lock, self._wake = (
            folder / "state" / "webhook.json",
            threading.Lock(),
            threading.Event(),
        )
        self._fault: str | None = None
        self._pause_seconds, self._next_try = FIRST_RETRY_SECONDS, 0.0
        self._posts = Counter("tieline_webhook_posts", "Tries to post", ["outcome"], registry=service.metrics)
        for outcome in ("delivered", "failed", "dropped"):
            self._posts.labels(outcome)
        hooks = service.hooks
        hooks.on_start.insert(0, self._start)
        hooks.on_decision.append(self._decided)
        hooks.on_trouble.append(self._troubled)
        hooks.notices.append(self._notices)

    def _start(self) -> None:
        with suppress(OSError, ValueError, KeyError, TypeError), self._lock:
            held = {event["id"] for event in self._waiting}
            stored = [
                event for event in json.loads(self._file.read_bytes())["events"] if event["id"] not in held
            ]
            self._waiting.extendleft(reversed(stored))
        self._service.in_background(self._post_next, FIRST_RETRY_SECONDS, self._wake)

    def _decided(self, round_id: str) -> None:
        store = self._service.store
        stored = store.rounds.get(round_id)
        horizon = store.horizons.find(stored.horizon_id)
        span = dict(horizon.span) if horizon else {}
        text = f"round {round_id} is decided: {stored.outcome}"
        self._add("decision", text, round=round_id, outcome=stored.outcome, **span)

    def _troubled(self, notice: Notice) -> None:
        if notice.code != _FAILING:
            text = f"{notice.text if self._settings.details else f'warning {notice.code}.'} {notice.advice}"
            self._add("trouble", text, code=notice.code, region=notice.region, **dict(notice.span or ()))

    def _add(self, kind: str, text: str, **fields: Any) -> None:
        party = self._service.keyring.party
        event: Event = {"format": 1, "id": str(uuid.uuid4()), "event": kind, "party": party}
        event |= {"time": clock.now(), "text": f"tieline {party}: {text}"}
        event |= {key: value for key, value in fields.items() if value is not None}
        with self._lock:
            self._waiting.append(json.loads(json.dumps(event, default=spelled)))
            while len(self._waiting) > MAX_WAITING:
                self._waiting.popleft()
                self._posts.labels("dropped").inc()
            self._save()
        self._wake.set()

    def _save(self) -> None:
        with suppress(InputError):
            write_atomically(self._file, json.dumps({"format": 1, "events": list(self._waiting)}), 0o600)

    def _post_next(self) -> bool:
        if not self._waiting or time.monotonic() < self._next_try:
            return False
        event = self._waiting[0]
        status, self._fault = self._post(event["id"], json.dumps(event).encode())
        if self._fault:
            warn("webhook failed", cause=self._fault)
            self._service.look_for_trouble()
        if self._fault and status not in _UNREADABLE:
            self._posts.labels("failed").inc()
            self._next_try = time.monotonic() + self._pause_seconds
            self._pause_seconds = min(2 * self._pause_seconds, LAST_RETRY_SECONDS)
            return False
        self._posts.labels("dropped" if self._fault else "delivered").inc()
        self._pause_seconds = FIRST_RETRY_SECONDS
        with self._lock, suppress(ValueError):
            self._waiting.remove(event)
            self._save()
        return True

    def _post(self, event_id: str, body: bytes) -> tuple[int, str | None]:
        """The status and the fault, which never quotes the URL: that often holds a secret."""
        now = datetime.now(UTC)  # of this try, and never simulated: the receiver holds it against its clock
        headers = {
            "Content-Type": "application/json",
            "webhook-id": event_id,
            "webhook-timestamp": str(int(now.timestamp())),
        }
        if self._secret and self._signer:
            headers["webhook-signature"] = self._signer.sign(event_id, now, body)
            headers[SIGNATURE_HEADER] = "sha256=" + hmac.new(self._secret, body, hashlib.sha256).hexdigest()
        try:
            with (
                httpx.Client(verify=self._trust, timeout=POST_SECONDS, trust_env=False) as client,
                client.stream("POST", self._settings.url, content=body, headers=headers) as response,
            ):
                status = response.status_code
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            is_plain = isinstance(error, httpx.TimeoutException | httpx.ConnectError)
            return 0, connection_fault(error) if is_plain else "it closed the connection"
        return status, None if 200 <= status < 300 else f"HTTP status {status}"

    def _notices(self) -> list[Notice]:
        text = f"The webhook's receiver did not take the last event: {self._fault}."
        advice = f"Check the receiver, and webhook.url. Events that wait for it: {len(self._waiting)}."
        return [Notice(code=_FAILING, text=text, advice=advice)] * bool(self._fault)
