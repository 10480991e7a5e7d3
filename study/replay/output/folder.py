"""The folder of a replay. Each day is kept as it ends, so that a replay which was stopped can go on."""

import fcntl
import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from tieline.shared.errors import InputError
from tieline.shared.files import read_bytes, read_json, write_file, writing
from tieline.shared.storage.durable import drafted, sync, write_atomically
from tieline.study.local_round import LocalRound
from tieline.study.replay.day.job import ERROR_FILE, LEDGER_FILE, ROUNDS_FILE, SCHEDULE_FILE, Outcome
from tieline.study.replay.day.kept_rounds import unpacked
from tieline.study.replay.records import Carry, Day, Record

FORMAT = 1
SETTINGS_FILE, DAY_FILE, LOCK_FILE = "replay.json", "day.json", ".lock"


class _StoredDay(Record):
    format: Literal[1] = 1
    inputs: str  # the digest of all that the day depended on
    day: Day
    carry: Carry


class ReplayFolder:
    """All in it is for its owner alone, since it tells each region's costs."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @contextmanager
    def taken(self, options: Mapping[str, Any], restart: bool) -> Iterator[None]:
        """For one replay at a time. It refuses to replace days that were run with other `options`."""
        with writing(self.path):
            lock = (self.path / LOCK_FILE).open("w")
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{self.path}: another replay is running there") from None
            if restart:
                self._forget_days()
            elif any(self.path.glob(f"days/*/{ROUNDS_FILE}")):
                self._check(options)
            self.write(SETTINGS_FILE, json.dumps({"format": FORMAT, "options": options}, indent=1) + "\n")
            yield

    def _check(self, options: Mapping[str, Any]) -> None:
        if not (path := self.path / SETTINGS_FILE).exists():
            return
        stored, advice = read_json(path), "choose another folder, or replace its days with --restart"
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise InputError(f"{path}: this version of tieline reads format {FORMAT}; {advice}")
        before = dict(stored.get("options") or {})
        if changed := [key for key in before | dict(options) if before.get(key) != options.get(key)]:
            were = ", ".join(f"{key} = {before[key]}" if key in before else f"no {key}" for key in changed)
            raise InputError(f"{self.path} holds a replay with {were}; go on with the same, {advice}")

    def _forget_days(self) -> None:
        with writing(self.path):
            for path in self.path.glob(f"days/*/{DAY_FILE}"):
                self._clear(path.parent)

    @staticmethod
    def _clear(folder: Path) -> None:
        for name in (DAY_FILE, LEDGER_FILE, SCHEDULE_FILE, ROUNDS_FILE, ERROR_FILE):
            (folder / name).unlink(missing_ok=True)

    def of(self, day: date) -> Path:
        return self.path / "days" / day.isoformat()

    def kept(self, day: date, inputs: str) -> Outcome | None:
        """None unless it has ended well on these very inputs, and its files are there."""
        try:
            stored = _StoredDay.model_validate_json((self.of(day) / DAY_FILE).read_bytes())
        except (OSError, ValidationError):
            return None
        is_whole = all((self.of(day) / name).is_file() for name in (LEDGER_FILE, SCHEDULE_FILE, ROUNDS_FILE))
        is_good = is_whole and stored.inputs == inputs and not stored.day.failure
        return Outcome(stored.day, stored.carry) if is_good else None

    def keep(self, inputs: str, outcome: Outcome) -> None:
        """The day's own file comes last, so that it never stands beside another run's files."""
        folder = self.of(outcome.day.date)
        with writing(folder):
            self._clear(folder)
            for name, content in outcome.files.items():
                write_file(folder / name, content, private=True)
                with (folder / name).open("rb") as file:
                    sync(file.fileno())
        stored = _StoredDay(inputs=inputs, day=outcome.day, carry=outcome.carry)
        write_atomically(folder / DAY_FILE, stored.model_dump_json(), 0o600)

    def rounds(self, day: date) -> dict[str, LocalRound]:
        path = self.of(day) / ROUNDS_FILE
        try:
            return unpacked(read_bytes(path))
        except (OSError, EOFError, ValueError):
            raise InputError(f"{path}: it is damaged; remove it, and the day is replayed again") from None

    def write(self, name: str, text: str) -> None:
        write_atomically(self.path / name, text, 0o600)

    def append(self, name: str, text: str) -> None:
        with writing(self.path), (self.path / name).open("a", encoding="utf-8") as file:
            file.write(text)

    def join_ledgers(self, days: list[date]) -> None:
        with drafted(self.path / LEDGER_FILE) as draft:
            draft.touch(0o600)
            with draft.open("wb") as whole:
                for day in days:
                    with (self.of(day) / LEDGER_FILE).open("rb") as part:
                        headings = part.readline()
                        whole.write(b"" if whole.tell() else headings)
                        shutil.copyfileobj(part, whole)
