"""Rows of numbers from text, as programs, people and spreadsheets write them."""

import codecs
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from itertools import dropwhile
from operator import not_

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)", re.IGNORECASE)
_COMMENT = re.compile(r"^\s*(//|%|#).*|\s[%#].*")
_TEXT = re.compile(r"$|(?!(nan|n/?a|null|inf)$)[^-+.,\d]", re.IGNORECASE)  # not a missing or mistyped number
_MATLAB = re.compile(r"^\s*\w+\s*=\s*\[|\]\s*[;']*\s*$")


@dataclass
class Table:
    """Consecutive rows of numbers, the column headings if any, and the lines that lead up to them."""

    preamble: list[str] = field(default_factory=list)
    headings: list[str] = field(default_factory=list)
    rows: list[list[float]] = field(default_factory=list)


def decode(data: bytes) -> str:
    """Only numbers and English headings matter here, so an unknown code page does no harm."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    text = unicodedata.normalize("NFKC", data.decode(encoding, errors="replace"))
    return re.sub("[\ufeff\u200b\x1a]", "", text).replace("\u2212", "-")


def read_tables(text: str) -> list[Table]:
    """Split text into tables at each Octave "# name:" line. Raises ValueError with the line at fault."""
    lines = text.splitlines()
    bare = [_MATLAB.sub("", _COMMENT.sub("", line)).strip(" ") for line in lines]
    separator = _separator(bare)
    rows = _without_text_columns([_cells(content, separator) for content in bare])
    tables, stray = [Table()], None
    for number, (line, cells) in enumerate(zip(lines, rows, strict=True), 1):
        if re.match(r"\s*#\s*name:", line) and tables[-1].rows:
            tables.append(Table())
        table = tables[-1]
        numeric = list(map(_is_number, cells))
        if not cells or not all(numeric):
            if any(numeric) if table.rows else sum(numeric) > 1 and numeric[0]:
                raise ValueError(f"line {number} has a cell that is not a number: {line[:40]!r}")
            if table.rows:
                stray = stray or (number if cells else None)  # a footer, unless more rows follow
            else:
                table.preamble.append(line.lower())
                table.headings = [cell.lower() for cell in cells] or table.headings
        elif stray:
            raise ValueError(f"line {stray} is not a row of numbers: {lines[stray - 1][:40]!r}")
        elif table.rows and len(cells) != len(table.rows[0]):
            raise ValueError(f"line {number} has {len(cells)} numbers, and those above {len(table.rows[0])}")
        else:
            table.preamble += [] if table.rows else [line.lower()]  # it may open a Matlab array
            table.rows.append([float(cell.replace(",", ".")) for cell in cells])
    return [table for table in tables if table.rows]


def _separator(lines: list[str]) -> str | None:
    """What most rows of numbers are divided by; None is white space. Any other comma is a decimal point."""
    votes: Counter[str | None] = Counter()
    for line in lines:
        if re.search(r"""(^|[,;|\t])[\s"']*[-+.]?\d""", line):
            inner = line.strip().rstrip(";")
            spaced = re.search(r"\d +[-+.\d]", inner) and not re.search(r", |\..*,|,.*\.", inner)
            votes[next((mark for mark in ";\t|" + ("" if spaced else ",") if mark in inner), None)] += 1
    return votes.most_common(1)[0][0] if votes else None


def _cells(line: str, separator: str | None) -> list[str]:
    """Without quotes, and without the separators that end a row in Matlab or in a spreadsheet."""
    line = line.rstrip(" \t;,|")
    cells = (
        re.split(rf"""{re.escape(separator)}(?=[^"]*(?:"[^"]*"[^"]*)*$)""", line[:4096])
        if separator
        else line.split()
    )
    return [cell.strip(" \t\"'") for cell in cells]


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.replace(",", ".")))


def _without_text_columns(rows: list[list[str]]) -> list[list[str]]:
    """Drop the columns that hold labels, notes or nothing beside the numbers, with their headings."""
    counts = Counter(i for cells in rows for i, cell in enumerate(cells) if _is_number(cell))
    numeric = {i for i, count in counts.items() if 2 * count > max(counts.values())}
    data = [cells for cells in rows if all(i < len(cells) and _is_number(cells[i]) for i in numeric)]
    text = {i for cells in data for i, cell in enumerate(cells) if i not in numeric and _TEXT.match(cell)}
    if len(numeric) < 2:  # a title that starts with a number would pass for a row with a note
        text = {i for i in text if 2 * sum(i < len(cells) for cells in data) > len(data)}
    text -= {i for i in text if any(i < len(cells) and not _TEXT.match(cells[i]) for cells in data)}
    kept = ([cell for i, cell in enumerate(cells) if i not in text] for cells in rows)
    return [list(dropwhile(not_, cells)) for cells in kept]
