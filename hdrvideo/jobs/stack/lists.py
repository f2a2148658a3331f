"""A text file beside the shots that gives each one's exposure: a row for each, with its name."""

import csv
import logging
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hdrvideo.calibration.table_text import decode
from hdrvideo.errors import HdrVideoError
from hdrvideo.media.names import reading, stills_in

log = logging.getLogger(__name__)

ENDINGS = (".txt", ".csv", ".tsv", ".hdrgen")
_MAX_BYTES = 1 << 20  # some ten thousand rows; a larger file is something else
_MAX_LINE = 1000  # characters that are looked at
_TIME = re.compile(r"([^/]+?)(?:/([^/]+?))? ?(ms|s|sec|secs|seconds?|\"|'')?\.?")
_STOPS = re.compile(r"(?:ev ?)?([-+±]?) ?(?:(\d{1,3}) (?=\d+/))?([\d.]+)(?:/(\d+))? ?(?:ev|stops?)?")
_THOUSANDS = re.compile(r"(?<!^0)[,. ](?=\d\d0$)")  # only in ISO speeds and under a fraction's bar
_CELL = r'"[^"]*"|[^{0}]+'
_NAME = "\0"  # stands in for the shot's name, which may hold separators
# Headings, in the order that they are tried.
_COLUMNS = {
    "other": r"bias|comp|date|stamp|focal|mode|program",
    "f_number": r"aperture|^f[-/_ ]?(stop|number|num|no)?$",
    "iso": r"(?<![a-z])iso",
    "gain": r"gain",
    "stops": r"^(ev|stops)$",
    "time": r"expos|shutter|time|sec|speed",
}
# In a list without headings, values that say what they are.
_NUMBER = r"\d*[.,]?\d+"
_LABELLED = {
    "f_number": rf"(?<![a-z])[fƒ][/=: ]*({_NUMBER})",
    "iso": r"(?<![a-z])iso[=: ]*(\d+(?:[,.]\d\d0)?)|(?<![\d/.])(\d+) ?iso",
    "stops": rf"(?<![a-z])ev[=: ]*([-+]?{_NUMBER}(?:/\d)?)"
    rf"|(?<![\d/.])([-+]?(?:\d (?=\d/))?{_NUMBER}(?:/\d)?) ?(?:ev|stops?)\b",
}
_TIME_LABEL = r"\b(exposure|shutter|speed|time|t)\b|[=:()]|-+>| - "
_HDRGEN = ("name", "1/time", "aperture", "iso")  # pfstools
_DECIBELS_A_STOP = 3  # as Debevec's lists define their gain
_EXAMPLE = "such as 0.25, 1/30 or -2 EV"

_Row = dict[str | None, str]  # cells by the name of their column


@dataclass(frozen=True)
class ExposureList:
    """Attributes:
    time_stops: log2 of each shot's time, or of its reciprocal: lists give either, and seldom say which.
    other_stops: What aperture, ISO and gain add.
    """

    path: Path
    time_stops: tuple[float, ...]
    other_stops: tuple[float, ...]


def parse_time(text: str) -> float | None:
    """Seconds, from such as 0.25, 1/30, 2s or 8 ms. None for anything but a time above 0."""
    if match := _TIME.fullmatch(text.strip().lower().replace(",", ".").replace("\u2044", "/")):
        with suppress(ValueError, ZeroDivisionError):
            seconds = float(match[1]) / float(_THOUSANDS.sub("", match[2] or "1"))
            seconds /= 1000 if match[3] == "ms" else 1
            return seconds if 0 < seconds < math.inf else None
    return None


def parse_stops(text: str) -> float | None:
    """From such as -2, +0.7 EV, -2/3 or 1 1/3."""
    if match := _STOPS.fullmatch(text.strip().lower().replace(",", ".").replace("\u2013", "-")):
        with suppress(ValueError, ZeroDivisionError):
            stops = float(match[2] or 0) + float(match[3]) / float(match[4] or 1)
            return -stops if match[1] == "-" else stops
    return None


def find_list(shots: Sequence[Path]) -> ExposureList | None:
    """The first file in the shots' folder that lists them all."""
    if len({shot.parent for shot in shots}) > 1:
        return None
    for path in stills_in(shots[0].parent, ENDINGS):
        if 0 < path.stat().st_size <= _MAX_BYTES:
            with reading(path):
                text = decode(path.read_bytes())
            if found := read_list(path, text, shots):
                return found
    return None


def read_list(path: Path, text: str, shots: Sequence[Path]) -> ExposureList | None:
    """None if the text is not a list of these shots, with a warning if it looks meant as one.

    A list with a faulty row is refused.
    """
    lines = [line[:_MAX_LINE].replace(_NAME, "") for line in text.splitlines()]
    named = [_lines_naming(shot, lines) for shot in shots]
    if not any(named) and not _is_numbered_table(path, lines):
        named = [_lines_naming(shot, lines, bare=True) for shot in shots]
    if not any(named):
        if len(words := text.split()) == len(shots) and all(parse_stops(word) is not None for word in words):
            log.warning("%s is not used: put each shot's name before its exposure.", path)
        return None
    marked = {number: line for found in named for number, line in found.items()}
    first = marked[min(marked)]
    separator = next((mark for mark in ";\t|" if mark in first), None) or _comma_or_space(first)
    headings = _HDRGEN if path.suffix == ".hdrgen" else _headings(lines[: min(marked)], separator)
    rows = [[_row(line, separator, headings) for line in found.values()] for found in named]
    for column in ("f_number", "iso"):  # as with EXIF, a shot without one is taken to be like the rest
        usual = next((row[column] for found in rows for row in found if row.get(column)), "")
        rows = [[{**row, column: row.get(column) or usual} for row in found] for found in rows]
    in_stops = _are_stops([row.get("unnamed", "") for found in rows for row in found])
    known = [{stops for row in found if (stops := _stops(row, in_stops))} for found in rows]
    if 2 * sum(map(bool, known)) < len(shots):
        if numeric := [
            n for n, line in marked.items() if re.search(r"(?<![\w./-])-?\d[\d.,/]*(?![\w.-])", line)
        ]:
            reason = (
                f"line {min(numeric) + 1} has no exposure {_EXAMPLE}"
                if all(named)
                else "it lists too few of the shots"
            )
            log.warning("%s is not used: %s.", path, reason)
        return None
    for shot, found, values in zip(shots, named, known, strict=True):
        if not found:
            log.warning("%s does not list %s, so it is not used.", path, shot.name)
            return None
        if len(values) != 1:
            problem = "a second exposure" if values else f"no exposure {_EXAMPLE}"
            raise HdrVideoError(
                f"line {max(found) + 1} of {path} gives {problem} for {shot.name}; correct it or pass --times"
            )
    return ExposureList(path, *zip(*(values.pop() for values in known), strict=True))


def _lines_naming(shot: Path, lines: Sequence[str], bare: bool = False) -> dict[int, str]:
    """By number. The name may have a folder or another ending, as lists outlive conversions.

    A `bare` name has no ending. If it could be a number or a short word, it must start its line.
    """
    letters = decode(shot.stem.encode(errors="replace"))  # in an unknown code page, accents are lost
    stem = "".join(re.escape(letter) if letter.isascii() else f"[{letter}\ufffd]" for letter in letters)
    edge = r"""\s,;|:="'"""
    is_common = bare and (letters.isdigit() or len(letters) < 3)
    start = r"""^[\s,;]*["']?""" if is_common else rf"""["']?(?<![^{edge}])"""
    ending = "" if bare else r"\.[a-z]\w{1,3}"
    name = rf"""{start}(([a-z]:)?[^{edge}]*[/\\])?{stem}{ending}(?![^{edge}])["']?"""
    pattern = re.compile(name, re.IGNORECASE)
    marked = (pattern.sub(_NAME, line, count=1) for line in lines)
    return {n: line for n, line in enumerate(marked) if _NAME in line and not line.lstrip().startswith("#")}


def _is_numbered_table(path: Path, lines: Sequence[str]) -> bool:
    """Whether rows start with numbers that name no picture, as in a response curve beside 1.jpg and 2.jpg."""
    numbers = {match[1] for line in lines if (match := re.match(r"\s*(\d+)[\s,;]+\S", line))}
    return bool(numbers) and not numbers <= {still.stem for still in stills_in(path.parent)}


def _comma_or_space(row: str) -> str:
    """A comma beside the name separates; any other is a decimal point."""
    return "," if re.search(f"{_NAME} *,|, *{_NAME}", row) else " "


def _cells(line: str, separator: str) -> list[str]:
    if separator in " \t":
        return [cell.strip('" ') for cell in re.findall(_CELL.format(rf"\{separator}"), line)]
    return [cell.strip(" '") for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _headings(above: Sequence[str], separator: str) -> Sequence[str]:
    """From the nearest line above the rows that has a heading for the time."""
    for line in reversed(above):
        line = re.sub(r" +([(\[])", r"\1", line.lower().lstrip("#% "))
        cells = _cells(re.sub(r"(file|exposure|shutter|f) (name|time|speed|stop)", r"\1_\2", line), separator)
        if len(cells) > 1 and {"time", "stops"} & set(map(_column, cells)):
            return cells
    return ()


def _column(heading: str) -> str | None:
    return next((name for name, words in _COLUMNS.items() if re.search(words, heading.strip())), None)


def _row(line: str, separator: str, headings: Sequence[str]) -> _Row:
    """Without headings, the value next to the name is "unnamed": a time, or stops."""
    line = line.lower()
    if separator == " ":  # a unit belongs to the number before it
        line = re.sub(r"(?<=\d) +(?=(ms|s|secs?|seconds?|ev)\b(?![=: ]*[-+]?\d+$))|(?<=\biso) +", "", line)
    cells = _cells(line, separator)
    place = cells.index(_NAME) if _NAME in cells else len(headings)
    if place < len(headings) <= len(cells) and not _column(headings[place]):
        return {_column(h): cell for h, cell in reversed(list(zip(headings, cells, strict=False)))}
    row: _Row = {}
    for column, pattern in _LABELLED.items():
        if match := re.search(pattern, line):
            row[column], line = match[match.lastindex or 0], line.replace(match[0], "", 1)
    line = re.sub(_TIME_LABEL, " ", line).replace('"', "").replace("\t", separator)
    line = re.sub(", |,$", " ", line) if separator == " " else line
    before, _, after = ([cell for cell in _cells(part, separator) if cell] for part in line.partition(_NAME))
    return {**row, "unnamed": "".join(after[:1] or before[-1:])}


def _are_stops(values: Sequence[str]) -> bool:
    """No time has a sign, and none is 0. Beside fractions or units, a 0 is a mistake instead."""
    plain = all(re.fullmatch(r"[\d.,]*", value) for value in values)
    return any(re.match(r"[-+±\u2013]\d", value) or (plain and parse_stops(value) == 0) for value in values)


def _stops(row: _Row, in_stops: bool) -> tuple[float, float] | None:
    """A row's two fields of `ExposureList`."""
    row = {"stops" if in_stops else "time": row.get("unnamed", ""), **row}
    time = parse_time(row.get("time", ""))
    stops = math.log2(time) if time else parse_stops(row.get("stops", ""))
    gain_db = parse_stops(row.get("gain", "").removesuffix("db") or "0")
    if stops is None or gain_db is None:
        return None
    f_number = parse_time(row.get("f_number", "").lstrip("f/"))
    iso = parse_time(_THOUSANDS.sub("", row.get("iso", "").removeprefix("iso").strip()))
    other = math.log2(iso or 1) - 2 * math.log2(f_number or 1) + gain_db / _DECIBELS_A_STOP
    return (stops, other) if math.isfinite(stops + other) else None
