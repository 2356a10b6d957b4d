"""A sweep's CSV file, as diffcore wrote it or as a spreadsheet saved it again.

Every cell is kept as the text that it was, so adding a row loses nothing that someone else added.
"""

import math
import re
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

from .columns import FORMAT
from .dialect import KEY, has_key, sniff
from .disk import append, stamp, write_atomically

_REQUIRED = ("key", "format", "converged", "timed_out", "K11", "K11_stderr")
_START = "key,model,flow,sigma,"  # of every header that diffcore writes
_LAST = r"format|drift\d+"  # the columns with which an appended row can end
_MERITS = {"timed_out": bool, "n_particles": float, "t_final": float}


def worth(row: dict[str, Any]) -> tuple[float, ...]:
    """Finished rows are equal, and beat those that timed out. Of those, more data is better."""
    return (0, row["n_particles"] * row["t_final"]) if row["timed_out"] else (1,)


class Table:
    def __init__(self, path: Path) -> None:
        self.path, self.stamp, raw = path, stamp(path), b""
        with suppress(FileNotFoundError):
            raw = path.read_bytes()
        try:
            self.dialect, text = sniff(raw)
        except UnicodeDecodeError as error:
            raise self.refusal(f"it is not valid {error.encoding}") from error
        self.lines: list[list[str]] = [[]]
        self.top = 0  # the header's index in `lines`
        self.found: dict[str, int] = {}
        self.columns: dict[str, int] = {}
        self.is_whole = not raw
        is_torn_header = _START.startswith(text[: len(_START)]) and re.fullmatch(r"[\w,]*", text)
        if text.strip() and not is_torn_header:
            self._read(text)

    def refusal(self, cause: str) -> ValueError:
        return ValueError(
            f"Cannot resume from {self.path.name}: {cause}. The file was not changed;"
            " mend it, or give another path"
        )

    def _read(self, text: str) -> None:
        self.lines, rest = self.dialect.parse(text)
        self._find_header()
        self.is_whole = text.endswith(("\r", "\n")) and not rest
        # A kill can cut short the row that was being added, inside quotes or outside.
        if rest and not self.dialect.is_torn_row(rest):
            raise self.refusal(f"row {len(self.lines) + 1} is not valid CSV")
        if not (self.is_whole or rest) and len(self.lines) > self.top + 1:
            last, start = self.lines[-1], self.dialect.delimiter.join(self.lines[-1][:2])
            is_short = len(last) <= self._last_column() or not self.text(-1, "format")
            if is_short and self.dialect.is_torn_row(start):
                self.lines.pop()
        for index in range(self.top + 1, len(self.lines)):
            self._index_row(index)

    def _find_header(self) -> None:
        if not (tops := [i for i, cells in enumerate(self.lines) if has_key(cells)]):
            raise self.refusal("it has no header with a key column, so it is not a sweep's table")
        self.top = tops[0]
        header = self._index_header()
        if missing := [name for name in _REQUIRED if name not in header]:
            raise self.refusal(f"it has no column {missing[0]}")
        if twice := [name for name in header if name and header.count(name) > 1]:
            raise self.refusal(f"it has two columns named {twice[0]}")

    def _index_header(self) -> list[str]:
        header = [name.strip() for name in self.lines[self.top]]
        self.columns = {name: at for at, name in enumerate(header)}
        return header

    def _last_column(self) -> int:
        return max(at for name, at in self.columns.items() if re.fullmatch(_LAST, name))

    def _index_row(self, index: int) -> None:
        key = self.text(index, "key")
        if not re.fullmatch(KEY, key):
            if self.text(index, "converged").lower() in ("true", "false"):
                raise self.refusal(f"row {index + 1} has lost its key")
            return  # blank, or someone's note or total
        if "," in self.text(index, "K11"):
            self.dialect = self.dialect._replace(decimal_comma=True)
        if (version := self.value(index, "format", int)) != FORMAT:
            raise self.refusal(
                f"row {index + 1} has format {version}, and this diffcore reads format"
                f" {FORMAT}; upgrade diffcore"
            )
        self.found[key] = index

    def text(self, index: int, column: str) -> str:
        if column not in self.columns:
            raise self.refusal(f"it has no column {column}")
        cells, at = self.lines[index], self.columns[column]
        return cells[at].strip() if at < len(cells) else ""

    def value(self, index: int, column: str, kind: type) -> Any:
        text = self.text(index, column)
        try:
            if kind is str:
                return text
            if kind is bool:
                return {"true": True, "1": True, "false": False, "0": False}[text.lower()]
            # 1.024 among decimal commas could be a thousand and twenty-four.
            if self.dialect.decimal_comma and "." in text:
                raise ValueError
            number = float(text.replace(",", ".") if self.dialect.decimal_comma else text)
            is_endless_error = number == math.inf and column.endswith("_stderr")
            if not (math.isfinite(number) or is_endless_error) or kind(number) != number:
                raise ValueError
            return kind(number)
        except (KeyError, ValueError, OverflowError):
            mark = "comma" if self.dialect.decimal_comma else "point"
            wanted = {bool: "TRUE or FALSE", int: "a plain whole number"}.get(
                kind, f"a plain number with a decimal {mark}"
            )
            raise self.refusal(f"{column} in row {index + 1} is {text!r}, not {wanted}") from None

    def rounding(self, index: int, column: str) -> float:
        """Half a unit in the last digit of a number."""
        self.value(index, column, float)
        exponent = Decimal(self.text(index, column).replace(",", ".")).as_tuple().exponent
        return 0.5 * 10.0**exponent if isinstance(exponent, int) else 0.0

    def worth(self, key: str) -> tuple[float, ...]:
        """Of the row with `key`, as `worth` gives it; less than any if there is none."""
        if (index := self.found.get(key)) is None:
            return ()
        return worth({name: self.value(index, name, kind) for name, kind in _MERITS.items()})

    def enter(self, row: dict[str, Any]) -> list[str]:
        """Add `row`, or update the one with its key, in memory. Returns its cells."""
        if new := [name for name in row if name not in self.columns]:
            # Past any cells that have no heading, so as not to claim them.
            width = max(map(len, self.lines))
            self.lines[self.top] += [""] * (width - len(self.lines[self.top])) + new
            self._index_header()
            for line in (self.lines[index] for index in self.found.values()):
                line += [""] * (width + len(new) - len(line))
        if row["key"] not in self.found:
            self.found[row["key"]] = len(self.lines)
            self.lines.append([])
        cells = self.lines[self.found[row["key"]]]
        cells += [""] * (len(self.lines[self.top]) - len(cells))
        for name, value in row.items():
            cells[self.columns[name]] = self.dialect.spell(value)
        return cells

    def write(self) -> None:
        write_atomically(self.path, self.dialect.mark + self.dialect.encode(self.lines))
        self.is_whole, self.stamp = True, stamp(self.path)

    def put(self, row: dict[str, Any]) -> None:
        """Enter `row` and save. After an error, read the file afresh."""
        is_empty, is_new = not any(self.lines), row["key"] not in self.found
        fits = is_empty or row.keys() <= self.columns.keys()
        cells = self.enter(row)
        # Reading can tell a torn row only if it would have ended in one of the usual columns.
        ends_as_usual = max(self.columns[name] for name in row) <= self._last_column()
        if not (self.is_whole and is_new and fits and ends_as_usual):
            return self.write()
        append(self.path, self.dialect.encode(self.lines if is_empty else [cells]))
        self.stamp = stamp(self.path)
