"""Shows how far a replay is: a line for each day, which a log keeps too, and on a terminal a bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

from tieline.study.replay.output.summary import captured_percent, is_counted, saving
from tieline.study.replay.records import ROUNDS, Day

SPEED_SECONDS = 3600  # over which the time that remains is estimated


@contextmanager
def day_progress(days: int) -> Iterator[Callable[[Day, bool], None]]:
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    columns = "Days", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn()
    with Progress(
        *columns, console=console, speed_estimate_period=SPEED_SECONDS, disable=not console.is_terminal
    ) as bar:
        task, numbers = bar.add_task("", total=days), count(1)

        def on_day(day: Day, was_kept: bool) -> None:
            number = next(numbers)
            console.print(
                f"[{number}/{days}] {day.date}: {'kept from before' if was_kept else _outcome(day)}"
            )
            if was_kept:  # it took no time, and says nothing of the speed
                bar.reset(task, completed=number)
            else:
                bar.advance(task)

        yield on_day


def _outcome(day: Day) -> str:
    if day.failure:
        return f"failed: {day.failure.splitlines()[0]}"
    if not is_counted(day):
        return "; ".join(day.notes)
    percent = captured_percent([day])
    return f"saved {saving([day], ROUNDS):z,.0f}" + (
        "" if percent is None else f", {percent:z.1f}% of the optimum's"
    )
