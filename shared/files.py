"""Reads text and settings files as people save them, and names each fault."""

import difflib
import json
import os
import re
import stat
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, get_args

from bs4.dammit import UnicodeDammit
from pydantic import BaseModel, ValidationError

from tieline.shared.errors import InputError
from tieline.shared.messages.interconnection import Interconnection

Model = TypeVar("Model", bound=BaseModel)
Location = Sequence[int | str]

INTERCONNECTION_FILE = "interconnection.json"  # in each party's folder
# The largest file of each kind, in MB. docs/formats.md lists all limits.
MAX_CASE_MB, MAX_TABLE_MB, MAX_JSON_MB, MAX_TOML_MB = 300, 100, 100, 5
MAX_KEY_PARTS = 50  # of a dotted key in TOML, on which tomllib spends quadratic time
_TYPESET = str.maketrans("\u00a0\u202f\u3000“”„‘’", '   """\'\'')


def read_bytes(path: Path, max_mb: float = MAX_CASE_MB) -> bytes:
    try:
        with path.open("rb") as file:
            size, content = os.fstat(file.fileno()).st_size, bytearray()
            while size <= max_mb * 1e6 and (block := file.read(1 << 20)):  # a pipe tells no size
                content += block
                size = max(size, len(content))
    except FileNotFoundError:
        nearby = [entry.name for entry in path.parent.glob("*")]
        raise InputError(f"{path}: no such file{did_you_mean(path.name, nearby)}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if size > max_mb * 1e6:
        raise InputError(f"{path}: it is larger than the limit of {max_mb:g} MB for such a file")
    return bytes(content)


@contextmanager
def writing(folder: Path, private: bool = False) -> Iterator[None]:
    """Makes `folder`, and names any file that the block cannot write.

    If `private`, the folder and what the block creates are for the owner alone. That sets the process's
    umask meanwhile, so a service's threads do not use it.
    """
    try:
        folder.mkdir(mode=0o700 if private else 0o777, parents=True, exist_ok=True)
        with _for_the_owner(folder) if private else nullcontext():
            yield
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot be written: {error.strerror or error}"
        ) from None


@contextmanager
def _for_the_owner(folder: Path) -> Iterator[None]:
    with suppress(PermissionError):  # another's folder, as a container's mount can be
        if not (mode := folder.stat().st_mode) & stat.S_ISVTX:  # that marks one for all users, such as /tmp
            folder.chmod(mode & 0o7700)
    before = os.umask(0o077)
    try:
        yield
    finally:
        os.umask(before)


def write_file(path: Path, content: bytes, private: bool) -> None:
    """If `private`, for its owner alone, even where it replaces a file that was not."""
    mode = 0o600 if private else 0o666
    with writing(path.parent), open(path, "wb", opener=partial(os.open, mode=mode)) as file:
        if private and path.is_file():  # and no terminal or pipe
            os.fchmod(file.fileno(), mode)
        file.write(content)


def create_privately() -> None:
    """From now on. A umask that already shuts out others has been chosen, as to share with a group."""
    if (chosen := os.umask(0o077)) & 0o007 == 0o007:
        os.umask(chosen)


def read_text(path: Path, encoding: str | None = None, max_mb: float = MAX_CASE_MB) -> str:
    """The file's text with plain line ends. `encoding` applies to a file that is not Unicode."""
    return as_text(path, read_bytes(path, max_mb), encoding)


def as_text(path: Path, content: bytes, encoding: str | None = None) -> str:
    text = decode(content, encoding).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if text.lstrip().startswith("```"):  # pasted with its code fence; the line numbers stay
        text = re.sub(r"(?m)^\s*?```\w*[ \t]*$", "", text)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return text


def decode(content: bytes, encoding: str | None = None) -> str:
    """Unicode in any form, else `encoding`, else Windows-1252, whose five gaps Latin-1 fills."""
    encodings = [json.detect_encoding(content), encoding or "cp1252", "latin-1"]
    return UnicodeDammit(content, user_encodings=encodings).unicode_markup or ""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A suggestion to append to a message, or nothing."""
    by_key = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), by_key, n=1)
    return f"; did you mean {by_key[close[0]]!r}?" if close else ""


def read_settings(path: Path, model: type[Model], faults: list[str] | None = None) -> Model:
    """A TOML or JSON file as `model`. Raises InputError with every fault.

    Given `faults`, a faulty optional key is reported there instead and keeps its default, so that the
    caller can go on to check the files that the settings name.
    """
    content = read_json(path) if path.suffix.lower() == ".json" else _read_toml(path)
    return validated(content, model, str(path), faults)


def read_interconnection(path: Path) -> Interconnection:
    return validated(read_json(path), Interconnection, str(path))


def read_json(path: Path, max_mb: float = MAX_JSON_MB) -> Any:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content = dict(pairs)
        if len(content) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path}: the key {key!r} is given twice in one object")
        return content

    try:
        return json.loads(read_text(path, max_mb=max_mb), object_pairs_hook=once_each)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not valid JSON: it is nested too deeply or a number is too long") from None


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, max_mb=MAX_TOML_MB)
    too_deep = InputError(f"{path}: not valid TOML: it is nested too deeply or a number is too long")
    if re.search(rf"(?m)^(?:[^.,=#\n]*+\.){{{MAX_KEY_PARTS}}}", text):
        raise too_deep
    try:
        return _parsed_toml(path, text)
    except (RecursionError, ValueError):
        raise too_deep from None


def _parsed_toml(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        reason = str(error)
    try:  # a word processor's spaces and quotes
        return tomllib.loads(text.translate(_TYPESET))
    except tomllib.TOMLDecodeError:
        found = re.search(r" \(at line (\d+), column \d+\)", reason)
    if not found:
        raise InputError(f"{path}: not valid TOML: {reason}")
    line = text.split("\n")[int(found[1]) - 1].strip()
    hint = ""
    if "\\" in line:
        hint = "; write paths with / or in 'single quotes'"
    elif re.search(r"=\s*\d+,\d", line):
        hint = "; write decimals with a point"
    elif re.search(r"=\s*[^\W\d]", line):
        hint = "; text needs quotes"
    raise InputError(f"{path}, line {found[1]}: not valid TOML: {reason[: found.start()]} in {line!r}{hint}")


def validated(content: Any, model: type[Model], source: str, faults: list[str] | None = None) -> Model:
    """As `read_settings`, for parsed content, which it changes. Keys and choices may differ in case."""
    found: list[str] = []
    result, dropped = None, set()
    while result is None:
        try:
            result = model.model_validate(content)
        except ValidationError as error:
            errors = error.errors()
            if sum(_respell(content, model, e) for e in errors):
                continue
            found += [f"{source}: {_describe(model, e)}" for e in errors if e["loc"] not in dropped]
            dropped |= {e["loc"] for e in errors}
            if faults is None or not sum(_drop(content, e["loc"]) for e in errors if e["type"] != "missing"):
                break
    if result is None or (found and faults is None):
        if len(found) > 50:
            found[50:] = [f"{source}: and {len(found) - 50} more faults"]
        raise InputError(found)
    if faults is not None:
        faults += found
    return result


def _keys_at(model: type[BaseModel], location: Location) -> list[str]:
    """The keys allowed in the table at `location`."""

    def models(annotation: Any) -> Iterator[type[BaseModel]]:
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            yield annotation
        for argument in get_args(annotation):
            yield from models(argument)

    for step in location:
        if step in model.model_fields:
            model = next(models(model.model_fields[str(step)].annotation), model)
    return list(model.model_fields)


def _table_at(content: Any, location: Location) -> Any:
    try:
        for step in location:
            content = content[step]
    except (KeyError, IndexError, TypeError):
        return None
    return content


def _respell(content: Any, model: type[BaseModel], error: Any) -> bool:
    """Tidies an unknown key or choice, if that changes it."""
    location = error["loc"]
    table = _table_at(content, location[:-1])
    if not location or not isinstance(table, dict) or location[-1] not in table:
        return False
    key, value = location[-1], table[location[-1]]
    if error["type"] == "literal_error" and isinstance(value, str):
        choice = unicodedata.normalize("NFKC", value).strip().lower()
        table[key] = int(choice) if re.fullmatch(r"\d{1,9}", choice) else choice
        return bool(table[key] != value)
    plain = re.sub(r"[- ]", "_", unicodedata.normalize("NFKC", str(key)).strip().lower())
    if error["type"] != "extra_forbidden" or plain in table or plain not in _keys_at(model, location[:-1]):
        return False
    table[plain] = table.pop(key)
    return True


def _drop(content: Any, location: Location) -> bool:
    """Removes the innermost key on the way to `location`."""
    for depth in reversed(range(len(location))):
        table = _table_at(content, location[:depth])
        if isinstance(table, dict) and location[depth] in table:
            del table[location[depth]]
            return True
    return False


def _describe(model: type[BaseModel], error: Any) -> str:
    location = error["loc"]
    where = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in location).lstrip(".")
    if error["type"] == "unexpected_keyword_argument":
        return f"unknown key {where!r}"
    if error["type"] == "extra_forbidden":
        key, allowed = str(location[-1]), _keys_at(model, location[:-1])
        if len(location) > 1 and key in model.model_fields:
            return f"unknown key {where!r}; {key!r} belongs at the top level, above the first [table]"
        for table in allowed:
            if key in _keys_at(model, [*location[:-1], table]):
                return f"unknown key {where!r}; {key!r} belongs under [{table}]"
        return f"unknown key {where!r}{did_you_mean(key, allowed) or '; the keys are ' + ', '.join(allowed)}"
    if error["type"] == "missing":
        return f"the key {where!r} is missing"
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] in ("model_type", "dict_type", "dataclass_type"):
        message = "should be a table of keys and values"
    is_quoted = isinstance(error["input"], str) and repr(error["input"]) in message
    if isinstance(error["input"], str | int | float) and not (is_quoted and error["type"] == "value_error"):
        message += f", not {repr(error['input'])[:60]}"
    return f"{where}: {message}" if where else message
