"""Notes, tables and progress bars. Names are shown as typed, never read as markup."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """No cell is cut short, since it may be an id to copy. With no rows, nothing is printed."""
    table = Table(*(Column(name, overflow="fold") for name in columns), box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(Text("" if cell is None else str(cell)) for cell in row))
    console = Console()
    if table.rows:
        (console if console.is_terminal else Console(width=1_000)).print(table, "")


def print_figures(
    columns: Sequence[str], rows: Iterable[Sequence[str]], numeric: slice = slice(1, None)
) -> None:
    """A table whose `numeric` columns are aligned on the right."""
    table = Table(*columns, box=None)
    for column in table.columns[numeric]:
        column.justify = "right"
    for row in rows:
        table.add_row(*row)
    Console(markup=False, emoji=False, highlight=False).print(table)


@contextmanager
def progress_bars(label: str = "{}") -> Iterator[Callable[[str, float], None]]:
    """One bar for each name, on standard error."""
    from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

    names = TextColumn("{task.description}", markup=False)
    columns = names, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True)) as bars:
        tasks: dict[str, TaskID] = {}

        def advance(name: str, done: float) -> None:
            if name not in tasks:
                tasks[name] = bars.add_task(label.format(name), total=1.0)
            bars.update(tasks[name], completed=done)

        yield advance
