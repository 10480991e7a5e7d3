"""A round's result for the terminal."""

from tieline.cli.terminal import print_figures, print_notes
from tieline.coordinator.export.files import document_notes
from tieline.coordinator.rounds.result import RoundResult
from tieline.coordinator.rounds.verdict import verdict
from tieline.shared.ledger.money import in_currency, money
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.statements import total
from tieline.shared.wording import slot_ranges


def print_round(interconnection: Interconnection, result: RoundResult) -> None:
    if result.schedule and result.schedule.flow_mw:
        binding = result.clearing.binding if result.clearing and result.status == "traded" else []
        rows = []
        for tie in interconnection.ties:
            if (mw := result.schedule.flow_mw.get(tie.id)) is None:
                continue
            figures = (f"{value:z,.1f}" for value in (min(mw), sum(mw) / len(mw), max(mw)))
            binds = [slot - 1 for b in binding if (b.kind, b.owner) == ("tie", tie.id) for slot in b.slots]
            rows.append(
                [tie.id, tie.from_region, tie.to_region, *figures, slot_ranges(binds) if binds else ""]
            )
        columns = ["Tie", "From", "To", "Least MW", "Mean MW", "Most MW", "Binds in"]
        print_figures(columns, rows, numeric=slice(3, 6))
    if by_region := {region: total(own) for region, own in result.settlement.items()}:
        amounts = {r: (t.payment_cents, t.cost_change_cents, t.gain_cents) for r, t in by_region.items()}
        rows = [[region, *(money(cents, grouped=True) for cents in own)] for region, own in amounts.items()]
        print_figures(
            ["Region", *in_currency(interconnection.currency, "Receives", "Cost change", "Gain")], rows
        )
    print(*verdict(result), sep="\n")
    print_notes(document_notes(interconnection, result))
