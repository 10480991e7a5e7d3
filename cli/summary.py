"""A round's result for the terminal."""

from tieline.cli.terminal import print_figures
from tieline.coordinator.result import RoundResult
from tieline.coordinator.verdict import verdict
from tieline.shared.interconnection import Interconnection
from tieline.shared.wording import slot_ranges


def print_round(interconnection: Interconnection, result: RoundResult) -> None:
    if result.schedule and result.schedule.flow_mw:
        binding = result.clearing.binding if result.clearing and result.status == "traded" else []
        binds = {b.owner: slot_ranges(slot - 1 for slot in b.slots) for b in binding if b.kind == "tie"}
        rows = []
        for tie in interconnection.ties:
            mw = result.schedule.flow_mw[tie.id]
            figures = (f"{value:z,.1f}" for value in (min(mw), sum(mw) / len(mw), max(mw)))
            rows.append([tie.id, tie.from_region, tie.to_region, *figures, binds.get(tie.id, "")])
        columns = ["Tie", "From", "To", "Least MW", "Mean MW", "Most MW", "Binds in"]
        print_figures(columns, rows, numeric=slice(3, 6))
    print(*verdict(result), sep="\n")
