"""Who pays whom for a period."""

from collections.abc import Mapping

from tieline.shared.messages.ledger import Transfer


def transfers(totals_cents: Mapping[str, int]) -> list[Transfer]:
    """Fewer than there are regions: the largest debtor pays the largest creditor, and so on."""
    left, found = dict(sorted(totals_cents.items())), []
    if sum(left.values()):
        raise ValueError("the totals do not sum to zero")
    while any(left.values()):
        payer, payee = min(left, key=left.__getitem__), max(left, key=left.__getitem__)
        cents = min(-left[payer], left[payee])
        left[payer] += cents
        left[payee] -= cents
        found.append(Transfer(payer=payer, payee=payee, amount_cents=cents))
    return found
