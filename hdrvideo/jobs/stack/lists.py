"""A text file beside the shots that gives each one's exposure: a row for each, with its name and its time."""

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
_MAX_BYTES = 1 << 20
_TIME = re.compile(r"([^/]+?)(?:/([^/]+?))? ?(ms|s|sec|secs|seconds?|\"|'')?")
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
_HDRGEN = ("name", "1/time", "aperture", "iso")  # pfstools
_DECIBELS_A_STOP = 3  # as Debevec's lists define their gain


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
    if match := _TIME.fullmatch(text.strip().lower().replace(",", ".")):
        with suppress(ValueError, ZeroDivisionError):
            seconds = float(match[1]) / float(_THOUSANDS.sub("", match[2] or "1"))
            seconds /= 1000 if match[3] == "ms" else 1
            return seconds if 0 < seconds < math.inf else None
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
    """None if the text is not a list of these shots. A list with a fault in it is refused."""
    lines = text.splitlines()
    rows = [_rows_naming(shot, lines) for shot in shots]
    numbers = [number for found in rows for number in found]
    if not numbers:
        return None
    first = next(found[min(numbers)] for found in rows if min(numbers) in found)
    separator = next((mark for mark in ";\t|" if mark in first), None) or _comma_or_space(first)
    headings = _HDRGEN if path.suffix == ".hdrgen" else _headings(lines[: min(numbers)], separator)
    parsed = [{n: _stops(_cells(line, separator), headings) for n, line in found.items()} for found in rows]
    known = [{stops for stops in found.values() if stops} for found in parsed]
    if 2 * sum(map(bool, known)) < len(shots):
        return None
    for shot, found, values in zip(shots, parsed, known, strict=True):
        if not found:
            log.warning("%s does not list %s, so it is not used.", path, shot.name)
            return None
        if len(values) != 1:
            problem = "a second exposure" if values else "no time such as 0.25 or 1/30"
            raise HdrVideoError(
                f"line {max(found) + 1} of {path} gives {problem} for {shot.name}; mend it or pass --times"
            )
    return ExposureList(path, *zip(*(values.pop() for values in known), strict=True))


def _rows_naming(shot: Path, lines: Sequence[str]) -> dict[int, str]:
    """By line. The name may have a folder or another ending, as lists outlive conversions."""
    letters = decode(shot.stem.encode(errors="replace"))  # in an unknown code page, accents are lost
    stem = "".join(re.escape(letter) if letter.isascii() else f"[{letter}\ufffd]" for letter in letters)
    edge = r"""\s,;|"'"""
    name = rf"""["']?(?<![^{edge}])([^{edge}]*[/\\])?{stem}\.[a-z]\w{{1,3}}(?![^{edge}])["']?"""
    pattern = re.compile(name, re.IGNORECASE)
    marked = (pattern.sub(_NAME, line[:1000].replace(_NAME, ""), count=1) for line in lines)
    return {n: line for n, line in enumerate(marked) if _NAME in line and not line.lstrip().startswith("#")}


def _comma_or_space(row: str) -> str:
    """A comma beside the name separates; any other is a decimal point."""
    return "," if re.search(f"{_NAME} *,|, *{_NAME}", row) else " "


def _cells(line: str, separator: str) -> list[str]:
    if separator in " \t":
        return [cell.strip('"') for cell in re.findall(_CELL.format(rf"\{separator}"), line)]
    return [cell.strip(" '") for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _headings(above: Sequence[str], separator: str) -> Sequence[str]:
    """From the nearest line above the rows that has a heading for the time."""
    for line in reversed(above):
        line = re.sub(r" +([(\[])", r"\1", line[:1000].lower().lstrip("#% "))
        cells = _cells(re.sub(r"(file|exposure|shutter|f) (name|time|speed|stop)", r"\1_\2", line), separator)
        if len(cells) > 1 and {"time", "stops"} & set(map(_column, cells)):
            return cells
    return ()


def _column(heading: str) -> str | None:
    return next((name for name, words in _COLUMNS.items() if re.search(words, heading.strip())), None)


def _stops(cells: list[str], headings: Sequence[str]) -> tuple[float, float] | None:
    """A row's two fields of `ExposureList`. Without headings, the time is next to the name."""
    if _NAME not in cells:
        return None
    place = cells.index(_NAME)
    named = len(headings) > place and not _column(headings[place]) and len(headings) <= len(cells)
    if named:
        columns = {_column(h): cell for h, cell in reversed(list(zip(headings, cells, strict=False)))}
    else:
        columns = {"time": "".join(cells[place + 1 : place + 2] or cells[:place][-1:])}
    time = parse_time(columns.get("time", ""))
    f_number = parse_time(columns.get("f_number", "").lstrip("fF/"))
    iso = parse_time(_THOUSANDS.sub("", columns.get("iso", "").lower().removeprefix("iso")))
    try:
        stops = math.log2(time) if time else float(columns.get("stops", "").replace(",", "."))
        gain_stops = float(columns.get("gain", "").replace(",", ".") or 0) / _DECIBELS_A_STOP
    except ValueError:
        return None
    other = math.log2(iso or 1) - 2 * math.log2(f_number or 1) + gain_stops
    return (stops, other) if math.isfinite(stops + other) else None
