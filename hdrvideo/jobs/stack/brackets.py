"""Finds the brackets among the files of a shoot, from their times, their exposures and what they show."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from statistics import mode

import numpy as np

from hdrvideo.compute.threads import thread_count
from hdrvideo.errors import HdrVideoError
from hdrvideo.jobs.stack.shots import without_results
from hdrvideo.jobs.stack.stated import exif_stops
from hdrvideo.media import names
from hdrvideo.media.stills.formats import RAW
from hdrvideo.media.stills.reader import read_header, read_preview
from hdrvideo.media.stills.still import Header
from hdrvideo.stages.stack.likeness import brightness_stops, look_different

log = logging.getLogger(__name__)

_LONGEST_PAUSE_S = 600  # between shots of a bracket, even one that is set by hand
_BURST_PAUSE_S = 1.5  # a camera's own bracketing is quicker than this, by a clock that counts whole seconds
_AFTER_BURST_S = 4  # a pause that ends such a bracket
_SAME_STOPS = 0.2  # between two exposures, or two steps; cameras bracket by thirds of a stop or more
_LONGEST_PATTERN = 15  # shots; longer brackets are still told apart by an exposure that comes again
_PREVIEW_SIDE = 128  # pixels
_MAX_READERS = 3


@dataclass(frozen=True)
class Group:
    """The files of one bracket, in the order of shooting. `name` is for {name}."""

    name: str
    paths: tuple[Path, ...]


@dataclass(frozen=True, eq=False)
class _Photo:
    """`stops` rise with exposure. `source` is alike for all that one camera wrote in one format and size."""

    path: Path
    source: tuple[object, ...]
    began_s: float | None
    lasted_s: float
    stops: float
    is_stated: bool
    preview: np.ndarray | None


def find_brackets(inputs: Sequence[Path], count: int | None = None) -> tuple[list[Group], list[Path]]:
    """The brackets, and the files that are in none. No bracket spans two folders.

    A bracket is named after its first shot, or after its folder if it is all that a folder holds.
    """
    loose: dict[Path, list[Path]] = defaultdict(list)
    folders = []
    for name in inputs:
        if name.is_dir():
            folders.append((name, names.stills_in(name, names.SHOT_ENDINGS), True))
        elif not os.path.lexists(name) and not names.is_pattern(name):
            raise HdrVideoError(f"cannot read {name}: there is no such file or folder; check the name")
        else:
            loose[name.parent] += names.files_of(name)
    folders += [(folder, paths, False) for folder, paths in loose.items()]
    groups, singles = [], []
    for folder, paths, is_whole in folders:
        found = _split(_raw_preferred(without_results(paths)), count)
        spare = [f for f in found if len(f) < (count or 2) and _look_at(f[0], with_preview=False)[0]]
        singles += [path for files in spare for path in files]
        found = [files for files in found if files not in spare]  # what cannot be read is to fail
        if not paths and len(folders) > 1:
            log.warning("There are no pictures in %s.", folder)
        groups += [
            Group(_name(folder) if is_whole and len(found) == 1 else f[0].stem, tuple(f)) for f in found
        ]
    uses = Counter(group.name.casefold() for group in groups)
    return [
        replace(group, name=f"{_name(group.paths[0].parent)}-{group.paths[0].stem}")
        if uses[group.name.casefold()] > 1
        else group
        for group in groups
    ], singles


def _name(folder: Path) -> str:
    return Path(os.path.abspath(folder)).name  # noqa: PTH100 (resolve would follow links, to another name)


def _raw_preferred(paths: Sequence[Path]) -> list[Path]:
    """Without the JPEG or HEIC that a camera saves beside each raw file."""
    raw = {path.stem for path in paths if names.ending(path) in RAW.endings}
    return [path for path in paths if path.stem not in raw or names.ending(path) in RAW.endings]


def _split(paths: Sequence[Path], count: int | None) -> list[list[Path]]:
    """Single files too. A file that cannot be read stays with its bracket, which then fails as a whole."""
    with ThreadPoolExecutor(min(thread_count(), _MAX_READERS)) as pool:
        read = list(pool.map(lambda path: _look_at(path, with_preview=count is None), paths))
    headers = [header for header, _ in read if header]
    sources: dict[object, list[_Photo]] = defaultdict(list)
    for photo in _photos(headers, [preview for header, preview in read if header]):
        sources[photo.source].append(photo)
    groups: list[list[Path]] = []
    for photos in sources.values():
        if all(photo.began_s is not None for photo in photos):
            photos.sort(key=lambda photo: photo.began_s or 0)
        if count and len(headers) == len(paths):
            groups += [[photo.path for photo in photos[i : i + count]] for i in range(0, len(photos), count)]
        elif not count:
            groups += [[photo.path for photo in part] for run in _runs(photos) for part in _by_exposure(run)]
    if count and len(headers) < len(paths):  # only the names say where such a file belongs
        return [list(paths[i : i + count]) for i in range(0, len(paths), count)]
    usual = mode(sorted(map(len, groups), reverse=True) or [0])
    for index in (index for index, (header, _) in enumerate(read) if not header):
        beside = [group for group in groups if {*paths[max(index - 1, 0) : index + 2]} & {*group}]
        if lacking := [group for group in beside if len(group) < usual or len(groups) == 1]:
            lacking[0].append(paths[index])
        else:
            groups.append([paths[index]])
    return groups


def _look_at(path: Path, with_preview: bool) -> tuple[Header | None, np.ndarray | None]:
    header = preview = None
    with suppress(HdrVideoError):
        header = read_header(path)
        preview = read_preview(path, _PREVIEW_SIDE) if with_preview else None
    return header, preview


def _photos(headers: Sequence[Header], previews: Sequence[np.ndarray | None]) -> Iterator[_Photo]:
    """Exposures are from EXIF where that tells a camera's shots apart, and otherwise from the previews."""
    sources = [
        (h.tags.camera, h.is_raw, h.is_hdr, bool(h.tags.exposure.time_s), *sorted((h.width, h.height)))
        for h in headers
    ]
    for source in dict.fromkeys(sources):
        own = [index for index, other in enumerate(sources) if other == source]
        stops = exif_stops([headers[index] for index in own])
        is_stated = stops is not None and bool(np.ptp(stops) >= _SAME_STOPS)
        if stops is None or not is_stated:
            stops = np.array(
                [np.nan if (p := previews[index]) is None else brightness_stops(p) for index in own]
            )
        for index, value in zip(own, stops.tolist(), strict=True):
            path, tags = headers[index].path, headers[index].tags
            yield _Photo(
                path, source, tags.captured_s, tags.exposure.time_s or 0, value, is_stated, previews[index]
            )


def _runs(photos: Sequence[_Photo]) -> Iterator[list[_Photo]]:
    """Stretches that show one scene, without a pause."""
    pauses = [
        np.nan
        if a.began_s is None or b.began_s is None
        else b.began_s - a.began_s - max(a.lasted_s, b.lasted_s)
        for a, b in pairwise(photos)
    ]
    run = [photos[0]]
    for index, photo in enumerate(photos[1:]):
        around = pauses[max(index - 1, 0) : index + 2]
        in_burst = any(pause < _BURST_PAUSE_S for pause in around)
        nearest = min(run, key=lambda other: abs(other.stops - photo.stops))
        if pauses[index] > (_AFTER_BURST_S if in_burst else _LONGEST_PAUSE_S) or _differ(nearest, photo):
            yield run
            run = []
        run.append(photo)
    yield run


def _differ(first: _Photo, second: _Photo) -> bool:
    return (
        first.preview is not None
        and second.preview is not None
        and look_different(first.preview, second.preview)
    )


def _by_exposure(run: Sequence[_Photo]) -> Iterator[Sequence[_Photo]]:
    """A bracket ends where its pattern of steps starts over, or else where an exposure comes again.

    The pattern is what counts in a timelapse, whose meter may move all the exposures between brackets.
    """
    stops, start, length = np.array([photo.stops for photo in run]), 0, 0
    while start < len(run):
        if not (length and _repeats(stops[start - length :], length)):
            rest = stops[start:]
            again = (n for n in range(1, len(rest)) if _comes_again(rest[: n + 1], run[0].is_stated))
            limit = next(again, len(rest))
            length = next((n for n in range(2, min(limit, _LONGEST_PATTERN) + 1) if _repeats(rest, n)), limit)
        yield run[start : start + length]
        start += length


def _comes_again(stops: np.ndarray, is_stated: bool) -> bool:
    """Of the last exposure. Nearly black shots look alike, so a guessed one must have left and come back."""
    distances = np.abs(stops[:-1] - stops[-1])
    same = np.flatnonzero(distances < _SAME_STOPS)
    return bool(len(same) and (is_stated or distances[same[0] :].max() > 2 * _SAME_STOPS))


def _repeats(stops: np.ndarray, length: int) -> bool:
    """Whether the first `length` are followed by the same steps, over much the same exposures."""
    if length < 2 or len(stops) < 2 * length:
        return False
    shifts = stops[length : 2 * length] - stops[:length]
    tolerance = max(2 * _SAME_STOPS, np.diff(np.sort(stops[:length])).min() / 2)
    return bool(np.ptp(shifts) < tolerance and np.abs(shifts).max() < np.ptp(stops[:length]) - _SAME_STOPS)
