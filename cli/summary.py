"""A round's result for the terminal."""

from rich.console import Console
from rich.table import Table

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
    for line in _verdict(result):
        console.print(line, soft_wrap=True)


def _verdict(result: RoundResult) -> list[str]:
    lines = [f"Region {region} stays at the reference: {reason}" for region, reason in result.absent.items()]
    if result.status == "failed":
        return [*lines, "There is no schedule."]
    if result.status == "reference":
        return [*lines, f"The reference stands: {result.reason}"]
    count = len(result.exchanges)
    lines.append(
        f"Every region taking part confirmed the schedule, after {count} exchange{'s' * (count > 1)}."
    )
    if result.confirmed_saving is not None:
        lines.append(
            f"Saving over the reference: {result.confirmed_saving:,.2f} confirmed, {result.promised_saving:,.2f} promised."
        )
    if result.gap_bound is not None:
        lines.append(f"No schedule saves more than {result.gap_bound:,.2f} beyond this one.")
    return lines
