"""Evaluates the part of the MATLAB language that case files use, and refuses the rest with its line.

That part is literals, arithmetic, comparisons, indexing by row and column, and assignment. No code is run.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tieline.shared.errors import InputError

MAX_CELLS = 20_000_000

_JOINED = "\f"  # stands for a continued line's end, so that lines can still be counted
_TEXT = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
_STRING = re.compile(_TEXT)
_COMMENT = re.compile(rf"({_TEXT})|[%#].*|(\.\.\.).*\n?")
_NUMBER = re.compile(r"(\d+(\.(?![*/^'])\d*)?|\.\d+)([eEdD][+-]?\d+)?")
_NAME = re.compile(r"[A-Za-z]\w*")
_SPACE = re.compile(r"[ \t\f]*")
_BETWEEN_STATEMENTS = re.compile(r"[\s;,]*")
_PLAIN_TABLE = re.compile(r"[-+.\deE\s;,InfNa]*\]")
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "sin", "cos", "tan", "exp", "isinf", "isnan")},
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "find": lambda mask: np.flatnonzero(mask.T)[:, None] + 1.0,
    "size": lambda table, axis: table.shape[int(axis.item()) - 1],
}
_CONSTANTS = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "pi": np.pi, "true": 1, "false": 0}
# From the loosest binding to the tightest; None is the range operator.
_OPERATORS: list[dict[str, Callable[..., Any]] | None] = [
    {"|": np.logical_or},
    {"&": np.logical_and},
    {
        "==": np.equal,
        "~=": np.not_equal,
        "<=": np.less_equal,
        ">=": np.greater_equal,
        "<": np.less,
        ">": np.greater,
    },
    None,
    {"+": np.add, "-": np.subtract},
    {".*": np.multiply, "./": np.divide, "*": np.multiply, "/": np.divide},
]


class _Refused(Exception):
    pass


def evaluate(text: str, source: str, index_functions: Mapping[str, Mapping[str, int]]) -> dict[str, Any]:
    """The variables that a file sets: 2-D arrays, strings, lists of rows for cells, and dicts for structs.

    `index_functions` holds the functions that name columns, each with its results in order.
    """
    script = _Script(_without_comments(text), index_functions)
    try:
        with np.errstate(all="ignore"):
            script.run()
    except (
        _Refused,
        ValueError,
        IndexError,
        TypeError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        line = len(re.findall(f"[\n{_JOINED}]", script.text[: min(script.at, len(script.text.rstrip()))])) + 1
        code = " ".join(text.split("\n")[line - 1].split())[:80]
        reason = error if isinstance(error, _Refused) else "this statement cannot be applied to the tables"
        raise InputError(f"{source}, line {line}: {reason}: {code!r}") from None
    return script.variables


def _without_comments(text: str) -> str:
    lines, depth = text.replace(_JOINED, " ").replace("\u00a0", " ").split("\n"), 0
    for number, line in enumerate(lines):
        depth += line.strip() in ("%{", "#{")
        if depth:
            depth -= line.strip() in ("%}", "#}")
            lines[number] = "\n"
        elif "%" in line or "#" in line or "..." in line:
            lines[number] = _COMMENT.sub(lambda found: found[1] or _JOINED * bool(found[2]), line + "\n")
        else:
            lines[number] = line + "\n"
    return "".join(lines)


def _array(value: Any) -> Any:
    if isinstance(value, str | list | dict):
        raise _Refused("expected numbers")
    return np.atleast_2d(value)


def _within_size(cells: float) -> None:
    if not cells <= MAX_CELLS:
        raise _Refused("the result is too large for a case")


class _Script:
    def __init__(self, text: str, index_functions: Mapping[str, Mapping[str, int]]) -> None:
        self.text, self.at = text, 0
        self.variables: dict[str, Any] = {}
        self._index_functions = index_functions
        self._in_list = False  # between brackets, where a space can separate two entries
        self._end = 0  # what `end` means in the index being read

    def run(self) -> None:
        started = False
        while True:
            self._match(_BETWEEN_STATEMENTS)
            if self.at >= len(self.text):
                return
            word = found[0] if (found := _NAME.match(self.text, self.at)) else ""
            if word == "return" or (word == "function" and started):
                return
            started = True
            if word == "function":
                self._match(re.compile(r"[^\n;]*"))
            elif word in ("end", "endif", "endfunction", "define_constants"):
                self.at += len(word)
                for columns in self._index_functions.values() if word == "define_constants" else ():
                    self.variables |= {name: _array(float(value)) for name, value in columns.items()}
            elif word == "if":
                self._condition()
            elif self._take("["):
                self._column_names()
            else:
                self._assignment()
            if word != "if" and not self._match(re.compile(r"[ \t\f]*([\n;,]|$)")):
                raise _Refused("this code is not supported; save the finished case with savecase")

    def _match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self.text, self.at):
            self.at = found.end()
        return found

    def _take(self, token: str) -> bool:
        before = self.at
        self._match(_SPACE)
        found = self.text.startswith(token, self.at)
        self.at = self.at + len(token) if found else before
        return found

    def _expect(self, token: str) -> None:
        if not self._take(token):
            raise _Refused("this code is not supported; save the finished case with savecase")

    def _condition(self) -> None:
        self.at += len("if")
        test = _array(self._expression())
        if test.size and test.all():
            return
        keyword = re.compile(r"(?m)(?:^|[;,])\s*(if|for|while|switch|try|else|elseif|end|endif)\b(?!\s*[):])")
        found = keyword.search(self.text, self.at)
        if not found or found[1] not in ("end", "endif"):
            raise _Refused("only a plain if … end is supported; save the finished case with savecase")
        self.at = found.end()

    def _column_names(self) -> None:
        found = self._match(re.compile(r"([\w\s,~]*)\]\s*=\s*(\w+)(\(\))?"))
        if not found or found[2] not in self._index_functions:
            raise _Refused("this code is not supported; save the finished case with savecase")
        for name, value in zip(
            re.findall(r"[\w~]+", found[1]), self._index_functions[found[2]].values(), strict=False
        ):
            self.variables[name] = _array(float(value))

    def _assignment(self) -> None:
        found = self._match(re.compile(r"[A-Za-z]\w*(\.[A-Za-z]\w*)*"))
        if not found:
            raise _Refused("this is not a statement of a MATPOWER case")
        *path, name = found[0].split(".")
        owner = self.variables
        for step in path:
            owner = owner.setdefault(step, {})
        if name not in owner or not self._take("("):
            self._expect("=")
            owner[name] = self._expression()
            return
        table = _array(owner[name]).astype(float)
        rows, columns = self._indices(table)
        self._expect("=")
        value = _array(self._expression())
        if not value.size and rows.size and columns.size:
            if len(columns) != table.shape[1]:
                raise _Refused("only whole rows can be deleted")
            owner[name] = np.delete(table, rows, axis=0)
            return
        if rows.size and columns.size:
            _within_size((rows.max() + 1) * (columns.max() + 1))
            growth = np.maximum([rows.max() + 1, columns.max() + 1] - np.array(table.shape), 0)
            table = np.pad(table, [(0, growth[0]), (0, growth[1])])
            shape = (len(rows), len(columns))
            if value.size > 1 and value.shape != shape and not (1 in shape and value.shape == shape[::-1]):
                raise _Refused("the two sides differ in size")
            table[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
        owner[name] = table

    def _indices(self, table: Any) -> list[Any]:
        """Rows and columns, from 0, of `(rows, columns)` after its opening bracket."""
        outer, indices = (self._in_list, self._end), []
        for size, closer in zip(table.shape, ",)", strict=True):
            self._in_list, self._end = False, size
            index = np.arange(1, size + 1) if self._take(":") else _array(self._expression()).T.ravel()
            index = np.flatnonzero(index) + 1 if index.dtype == bool else index
            if (index < 1).any() or (index % 1 != 0).any():
                raise _Refused("an index must be a whole number from 1")
            indices.append(index.astype(int) - 1)
            self._expect(closer)
        self._in_list, self._end = outer
        return indices

    def _expression(self, level: int = 0) -> Any:
        if level == len(_OPERATORS):
            return self._signed()
        value, operators = self._expression(level + 1), _OPERATORS[level]
        if operators is None:
            bounds = [value]
            while len(bounds) < 3 and self._take(":"):
                bounds.append(self._expression(level + 1))
            return value if len(bounds) == 1 else _range([_array(bound).item() for bound in bounds])
        while not self._starts_entry() and (symbol := next((s for s in operators if self._take(s)), None)):
            left, right = _array(value).astype(float), _array(self._expression(level + 1)).astype(float)
            if right.size > 1 and (symbol == "/" or (symbol == "*" and left.size > 1)):
                raise _Refused("matrix products are not supported; use .* or ./")
            _within_size(np.broadcast(left, right).size)
            value = operators[symbol](left, right)
        return value

    def _starts_entry(self) -> bool:
        """In [1 -2] the minus starts an entry; in [1 - 2] and [1-2] it subtracts."""
        return self._in_list and bool(re.compile(r"[ \t\f]+[+-]\S").match(self.text, self.at))

    def _signed(self, with_powers: bool = True) -> Any:
        if self._take("-"):
            return -_array(self._signed(with_powers)).astype(float)
        if self._take("+"):
            return _array(self._signed(with_powers))
        if self._take("~"):
            return _array(self._signed(with_powers)) == 0
        value = self._atom()
        while with_powers:
            if self._match(re.compile(r"\.?'")):
                value = (
                    list(map(list, zip(*value, strict=True))) if isinstance(value, list) else _array(value).T
                )
            elif self._take(".^") or (getattr(value, "size", 0) == 1 and self._take("^")):
                value = _array(value).astype(float) ** _array(self._signed(with_powers=False)).item()
            else:
                break
        return value

    def _atom(self) -> Any:
        self._match(_SPACE)
        if found := self._match(_NUMBER):
            if _NAME.match(self.text, self.at):
                raise _Refused("this is not a number")
            return _array(float(found[0].lower().replace("d", "e")))
        if found := self._match(_STRING):
            return found[0][1:-1].replace(found[0][0] * 2, found[0][0])
        if self._take("["):
            return self._table()
        if self._take("{"):
            return [row for _, row in self._rows("}")]
        if self._take("("):
            return self._arguments()[0]
        if found := self._match(_NAME):
            return self._named(found[0])
        raise _Refused("expected a value" if self.at < len(self.text) else "the file ends inside a table")

    def _arguments(self) -> list[Any]:
        outer, self._in_list = self._in_list, False
        values = [self._expression()]
        while self._take(","):
            values.append(self._expression())
        self._expect(")")
        self._in_list = outer
        return values

    def _named(self, name: str) -> Any:
        if name == "end" and self._end:
            return _array(float(self._end))
        if name not in self.variables:
            if name in _CONSTANTS:
                return _array(float(_CONSTANTS[name]))
            if name in _FUNCTIONS and self._take("("):
                arguments = [_array(value) for value in self._arguments()]
                if len(arguments) != 1 + (name == "size"):
                    raise _Refused(f"this use of {name} is not supported")
                return _array(_FUNCTIONS[name](*arguments))
            raise _Refused(f"{name} is unknown here; save the finished case with savecase")
        value = self.variables[name]
        while found := self._match(re.compile(r"\.([A-Za-z]\w*)")):
            if not isinstance(value, dict) or found[1] not in value:
                raise _Refused(f"the field {found[1]} is not set")
            value = value[found[1]]
        if (self.text.startswith("(", self.at) or not self._in_list) and self._take("("):
            rows, columns = self._indices(_array(value))
            _within_size(len(rows) * len(columns))
            return value[np.ix_(rows, columns)]
        return _copy(value)

    def _table(self) -> Any:
        if found := _PLAIN_TABLE.match(self.text, self.at):  # the usual case, and much faster
            cells = (row.split() for row in re.split("[;\n]", found[0][:-1].replace(",", " ")))
            try:
                table = np.array([row for row in cells if row], dtype=float)
            except ValueError:
                pass
            else:
                self.at = found.end()
                return table if table.size else np.zeros((0, 0))
        blocks: list[Any] = []
        for at, row in self._rows("]"):
            if parts := [part for part in map(_array, row) if part.size]:
                blocks.append(np.hstack(parts))
                if blocks[-1].shape[1] != blocks[0].shape[1]:
                    self.at = at
                    raise _Refused(
                        f"this row has {blocks[-1].shape[1]} values, but the first has {blocks[0].shape[1]}"
                    )
        _within_size(sum(block.size for block in blocks))
        return np.vstack(blocks) if blocks else np.zeros((0, 0))

    def _rows(self, closer: str) -> list[tuple[int, list[Any]]]:
        """Each row's place in the text, and its entries."""
        outer, self._in_list = self._in_list, True
        rows: list[tuple[int, list[Any]]] = [(self.at, [])]
        while not self._take(closer):
            if self._take(";") or self._take("\n"):
                rows.append((self.at, []))
            elif not self._take(","):
                rows[-1][1].append(self._expression())
        self._in_list = outer
        return [row for row in rows if row[1]]


def _range(bounds: list[float]) -> Any:
    start, step, stop = bounds if len(bounds) == 3 else (bounds[0], 1.0, bounds[1])
    count = np.floor((stop - start) / step + 1e-10) + 1 if step else 0
    _within_size(count)
    return _array(start + step * np.arange(count))


def _copy(value: Any) -> Any:
    """Structs are values in MATLAB. Arrays are never changed in place here, so they can be shared."""
    return {key: _copy(field) for key, field in value.items()} if isinstance(value, dict) else value
