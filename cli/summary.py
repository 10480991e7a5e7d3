"""A round's result for the terminal."""

from rich.console import Console
from rich.table import Table

from tieline.coordinator.page.verdict import verdict
from tieline.coordinator.result import RoundResult
from tieline.shared.interconnection import Interconnection
from tieline.shared.wording import slot_ranges


def print_round(interconnection: Interconnection, result: RoundResult) -> None:
    console = Console(markup=False, emoji=False, highlight=False)
    if result.schedule and result.schedule.flow_mw:
        full = (
            {b.owner: b.slots for b in result.clearing.binding if b.kind == "tie"} if result.clearing else {}
        )
        table = Table("Tie", "From", "To", "Least MW", "Mean MW", "Most MW", "At capacity", box=None)
        for column in table.columns[3:6]:
            column.justify = "right"
        for tie in interconnection.ties:
            mw = result.schedule.flow_mw[tie.id]
            slots = (
                slot_ranges(s - 1 for s in full[tie.id])
                if tie.id in full and result.status == "traded"
                else ""
            )
            figures = (f"{value:z,.1f}" for value in (min(mw), sum(mw) / len(mw), max(mw)))
            table.add_row(tie.id, tie.from_region, tie.to_region, *figures, slots)
        console.print(table)
    for line in verdict(result):
        console.print(line, soft_wrap=True)
