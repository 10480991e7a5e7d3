"""`now` and `why`, which a region and the coordinator both have."""

from typing import TYPE_CHECKING, Annotated

import typer

from tieline.cli import party
from tieline.cli.party import AsJson, Folder, From, ServiceUrl, To
from tieline.cli.terminal import print_figures
from tieline.shared.errors import InputError
from tieline.shared.local_time import local

if TYPE_CHECKING:
    from tieline.shared.shift.views import RoundChange, SlotFlows, TieFlow


def now(folder: Folder, as_json: AsJson = False, url: ServiceUrl = None) -> None:
    """Show what flows now and next, what the last round changed and why, and what needs doing."""
    with party.either_client(folder, url) as client:
        shift = client.shift()
        if as_json:
            return print(shift.model_dump_json(indent=2))
        print(f"It is {local(shift.now.replace(second=0))}.")
        party.print_gates(client)
        warnings = client.warnings()
    for name, slot in (("Now", shift.present), ("Next", shift.following)):
        if slot:
            _print_slot(name, slot)
        else:
            print(f"\n{name}: no horizon has such a slot.")
    if shift.last_round:
        _print_change(shift.last_round)
    party.print_notices(warnings)


def why(
    folder: Folder,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only the slot that holds it, such as 14:00.")
    ] = None,
    start: From = None,
    end: To = None,
    as_json: AsJson = False,
    url: ServiceUrl = None,
) -> None:
    """Say why no more was traded, by default in the next 24 hours of slots."""
    from tieline.shared.messages.protocol import printable
    from tieline.shared.timeline.layers import MOMENT

    if at and (start or end):
        raise InputError("give --at or a range, not both")
    with party.either_client(folder, url) as client:
        time = party.moment(client, "--at", at)
        reasons = client.why(*((time, time + MOMENT) if time else party.times(client, start, end)))
    if as_json:
        return party.print_json(slots=reasons)
    runs = reasons[:1]  # alike slots are said once, where they touch
    for each in reasons[1:]:
        if (runs[-1].end, runs[-1].text) == (each.start, each.text):
            runs[-1] = runs[-1].model_copy(update={"end": each.end})
        else:
            runs.append(each)
    for run in runs:
        print(f"{run}: {printable(run.text)}")
    if not reasons:
        print("No horizon has a slot then.")


def _print_slot(name: str, slot: "SlotFlows") -> None:
    from tieline.shared.messages.protocol import printable

    def row(tie: "TieFlow") -> list[str]:
        ends = [tie.from_region, tie.to_region]
        return [tie.tie, *ends, _mw(tie.mw), "" if tie.state == "free" else tie.state]

    print(f"\n{name}, {slot}:")
    print_figures(["Tie", "From", "To", "MW", ""], map(row, slot.ties), numeric=slice(3, 4))
    print(printable(slot.why))


def _print_change(change: "RoundChange") -> None:
    from tieline.shared.messages.protocol import printable

    print(f"\n{change.title} was for {change}.", *map(printable, change.reasons), sep="\n")
    rows = [[t.tie, str(t.slot), _mw(t.before_mw), _mw(t.after_mw), str(t.slots)] for t in change.ties]
    if rows:
        print_figures(["Tie", "Largest change", "From MW", "To MW", "Slots changed"], rows, slice(2, 5))


def _mw(mw: float | None) -> str:
    return "none" if mw is None else f"{mw:z,.1f}"
