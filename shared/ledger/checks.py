"""What any party can recheck of its ledger: the signatures, and that the tables say what was signed."""

from collections.abc import Iterator
from datetime import datetime

from tieline.shared.controls.audit import manual_faults
from tieline.shared.errors import TielineError
from tieline.shared.identity.seals import KeyLookup
from tieline.shared.ledger.documents import checked
from tieline.shared.ledger.entries import by_span, entries_digest, slot_spans
from tieline.shared.ledger.money import money
from tieline.shared.local_time import local
from tieline.shared.messages.ledger import Invoice, Posting, Readings
from tieline.shared.storage.audit import Audit
from tieline.shared.storage.ledger import LedgerStore
from tieline.shared.storage.store import Store

MAX_FAULTS = 20  # of one kind


def check(audit: Audit, claim: str, faults: Iterator[str]) -> None:
    found = list(faults)
    more = [f"and {len(found) - MAX_FAULTS} more"] if len(found) > MAX_FAULTS else []
    audit.check(claim, [f"ledger: {fault}" for fault in [*found[:MAX_FAULTS], *more]])


def check_documents(audit: Audit, store: Store, start: datetime, end: datetime, is_whole: bool) -> None:
    """With `is_whole`, also that no document has been taken out."""
    ledger = store.ledger
    names = ledger.all_documents() if is_whole else ledger.documents_about(start, end)
    faults = (fault for name in names for fault in _document_faults(ledger, name, audit.keys))
    check(audit, f"the ledger's {len(names)} documents are as their authors signed them", faults)
    if is_whole:
        lacking = (
            f"a document of region {region} has been taken out" for region in ledger.incomplete_regions()
        )
        check(audit, "none has been taken out", lacking)
    check(audit, "each manual schedule is as its parties signed it", manual_faults(store, start, end))
    check(audit, "the statements agree with the ledger", _statement_faults(store, start, end))


def _document_faults(ledger: LedgerStore, sha256: str, keys: KeyLookup) -> Iterator[str]:
    try:
        if (stored := ledger.document(sha256)) is None:
            raise TielineError("it is missing")
        document = checked(stored.body, stored.seal, stored.region, keys) if stored.seal else stored.document
        if not (stored.seal or (isinstance(document, Posting) and document.migrated)):
            raise TielineError("it is not signed")
    except (TielineError, ValueError) as error:
        yield f"document {sha256[:12]}: {error}"
        return
    if isinstance(document, Posting):
        held = ledger.entries_of_booking(document.booking, document.region)
        if entries_digest(held) != entries_digest(document.rows()):
            yield (
                f"the entries of region {document.region} in booking {document.number} are not the"
                " signed ones"
            )
    elif isinstance(document, Readings):
        span = min(each.start for each in document.readings), max(each.end for each in document.readings)
        if ledger.readings_in(sha256, *span) != document.readings:
            yield f"the readings of region {document.region} from {local(span[0])} are not the signed ones"
    elif isinstance(document, Invoice):
        own = [each for each in ledger.entries_of_period(document.period) if each.region == document.region]
        received = sum(t.amount_cents * (1 if t.payee == document.region else -1) for t in document.transfers)
        total = sum(each.amount_cents for each in own)
        if (entries_digest(own), total, total) != (document.entries, document.total_cents, received):
            yield f"invoice {document.period.number} of region {document.region} is not that of its entries"


def _statement_faults(store: Store, start: datetime, end: datetime) -> Iterator[str]:
    seen = set()
    for stored in store.schedules.between(start, end, archived=True):
        if stored.round in seen:  # the name was used again after its round had gone to the archive
            continue
        seen.add(stored.round)
        by_slot = by_span(store.ledger.entries_of_round(stored.round), slot_spans(stored.horizon))
        for own in stored.statements:
            for time, due, entries in zip(stored.horizon.times(), own.payment_cents, by_slot, strict=True):
                if (booked := sum(e.amount_cents for e in entries if e.region == own.region)) != due:
                    yield (
                        f"round {stored.round} pays region {own.region} {money(due)} at {local(time)},"
                        f" and its entries sum to {money(booked)}"
                    )
