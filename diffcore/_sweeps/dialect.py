"""Reading and writing CSV as diffcore, a spreadsheet or a kill has left it."""

import codecs
import csv
import io
import re
from typing import Any, NamedTuple

KEY = "k[0-9a-f]{24}"
_DELIMITERS = ",;\t|"
_FORMULAS = tuple("=+-@")  # a spreadsheet runs text that starts so, unless an apostrophe leads
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


class Dialect(NamedTuple):
    mark: bytes = b""
    encoding: str = "utf-8"
    newline: str = "\n"
    delimiter: str = ","
    decimal_comma: bool = False

    def spell(self, value: Any) -> str:
        if not isinstance(value, str):
            text = "" if value is None else str(value)
            return text.replace(".", ",") if self.decimal_comma else text
        text = value.encode(errors="backslashreplace").decode()  # half a surrogate pair
        return "'" + text if text.lstrip().startswith(_FORMULAS) else text

    def encode(self, lines: list[list[str]]) -> bytes:
        texts = []
        for cells in lines:
            # With its own line ending, the writer quotes a lone carriage return too.
            csv.writer(buffer := io.StringIO(), delimiter=self.delimiter).writerow(cells)
            texts.append(buffer.getvalue()[:-2] + self.newline)
        return "".join(texts).encode(self.encoding, "surrogateescape")

    def parse(self, text: str) -> tuple[list[list[str]], str]:
        """The records, and the text from the first that is not valid CSV."""
        lines, records, done = io.StringIO(text, newline="").readlines(), [], 0
        reader = csv.reader(lines, delimiter=self.delimiter, strict=True)
        try:
            for record in reader:
                records.append(record)
                done = reader.line_num
        except csv.Error:
            return records, "".join(lines[done:])
        return records, ""

    def is_torn_row(self, text: str) -> bool:
        """Whether `text` is the start of one row of ours, and holds no other."""
        delimiter = re.escape(self.delimiter)
        starts_a_row = re.match(f"k[0-9a-f]{{0,24}}$|{KEY}{delimiter}", text)
        return bool(starts_a_row) and not re.search(f"[\r\n]{KEY}{delimiter}", text)


def has_key(cells: list[str]) -> bool:
    return "key" in map(str.strip, cells)


def sniff(raw: bytes) -> tuple[Dialect, str]:
    """The dialect in which the file has a key column, if there is one, and the file's text."""
    mark = next((mark for mark in _MARKS if raw.startswith(mark)), b"")
    encoding = _MARKS.get(mark, "utf-8")
    text = raw[len(mark) :].decode(encoding, "surrogateescape")  # legacy bytes pass through
    ending = re.search(r"\r\n|\r|\n", text)
    dialects = [Dialect(mark, encoding, ending[0] if ending else "\n", d) for d in _DELIMITERS]
    return next((d for d in dialects if any(map(has_key, d.parse(text)[0]))), dialects[0]), text
