"""A stack's files, read and put in order of exposure."""

import logging
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import mode

import cv2
import numpy as np

from hdrvideo.compute.threads import by_strips, thread_count
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.jobs.stack.clip_level import code_gain, stretch
from hdrvideo.jobs.stack.settings import MAX_SHOTS, Merging
from hdrvideo.jobs.stack.stated import Stated, stated_exposures
from hdrvideo.media import names
from hdrvideo.media.frames import Orientation
from hdrvideo.media.stills.reader import read_header, read_still
from hdrvideo.media.stills.still import Header, Sensor, Still
from hdrvideo.stages.resample import reduction
from hdrvideo.stages.stack.ghosts import working_copy

log = logging.getLogger(__name__)

RAW_GAMMA = 2  # raw shots are held as square roots, on which codes are judged as those of other shots are
SHOOT_HINT = "For one picture of each bracket, write -o 'out/{name}.jpg'."

_MAX_READERS = 3  # each holds several copies of its picture
_MAX_RAW_READERS, _RAW_READ_ALONE = 2, 3
_SAMPLE_PIXELS = 100_000  # enough for a shot's mean and its clip level


@dataclass(frozen=True, eq=False)
class Stack:
    """Upright shots of one size, depth and colour space, shortest exposure first.

    Later steps replace the items of `shots` and `alphas`, so that a large stack is never held twice.

    Attributes:
        alphas: Each shot's opacity, or None where it is all opaque.
        sensors: For raw files, what turns each shot's own RGB into `colour`.
        code_gain: What the files' codes were multiplied by, to bring their clip level to full scale.
    """

    headers: list[Header]
    shots: list[np.ndarray]
    alphas: list[np.ndarray | None]
    sensors: list[Sensor | None]
    stated: Stated | None
    code_gain: float

    @property
    def paths(self) -> list[Path]:
        return [header.path for header in self.headers]

    @property
    def is_raw(self) -> bool:
        return self.headers[0].is_raw

    @property
    def gamma(self) -> float | None:
        """The exponent that the files suggest, unless it is sRGB's. Sensors leave codes unused."""
        return RAW_GAMMA if self.is_raw else self.headers[0].gamma or (1 if self.code_gain >= 2 else None)

    def opaque(self, index: int) -> np.ndarray:
        """At the size of a working copy: where the shot is as opaque as any."""
        size = working_copy(self.shots[index]).shape[1::-1]
        if (own := self.alphas[index]) is None:
            return np.ones(size[::-1], bool)
        fainter = own < (255 if (alpha := self.alpha) is None else alpha)
        return cv2.resize(fainter * np.uint8(255), size, interpolation=cv2.INTER_AREA) == 0

    @property
    def alpha(self) -> np.ndarray | None:
        """Of the merged picture."""
        alphas = [alpha for alpha in self.alphas if alpha is not None]
        union = np.maximum.reduce(alphas) if len(alphas) == len(self.shots) else None
        return None if union is None or union.min() == 255 else union


def stack_files(inputs: Sequence[Path]) -> list[Path]:
    """The shots that files, folders and patterns stand for."""
    paths = []
    for name in inputs:
        if not name.is_dir():
            paths += names.files_of(name)
            continue
        pictures = without_results(names.stills_in(name, names.SHOT_ENDINGS))
        paths += (shots := names.of_commonest_kind(pictures))
        if others := [path.name for path in pictures if path not in shots]:
            log.info("Passing over pictures of another kind in %s: %s", name, ", ".join(others))
    paths = without_results(paths)
    if len(paths) == 1:
        with names.reading(paths[0]):
            pass
    if len(paths) < 2:
        raise HdrVideoError(
            f"a stack needs at least two shots, and {inputs[0]} gives {len(paths)}. "
            "For one picture use `hdrvideo expand`, and for video `hdrvideo convert`."
        )
    if len(paths) > MAX_SHOTS:
        raise HdrVideoError(
            f"{len(paths)} shots in {paths[0].parent} are more than the {MAX_SHOTS} that one stack can have. "
            f"{SHOOT_HINT} For footage, use `hdrvideo convert`."
        )
    return paths


def without_results(paths: Sequence[Path]) -> list[Path]:
    """Without pictures that hdrvideo wrote, unless the shots themselves are such."""
    results = {path for path in paths if _is_result(path)}
    if not results or len(paths) - len(results) < 2:
        return list(paths)
    log.info("Passing over earlier results: %s", ", ".join(path.name for path in paths if path in results))
    return [path for path in paths if path not in results]


def read_stack(paths: Sequence[Path], settings: Merging | None = None, gain: float | None = None) -> Stack:
    """`gain` is used as the `code_gain`, in place of one found from these shots."""
    settings = settings or Merging()
    if settings.stops is not None and len(settings.stops) != len(paths):
        problem = f"lists {len(settings.stops)} exposures for {len(paths)} shots"
        raise SettingError(settings.exposures_setting, problem)
    headers = [read_header(path) for path in paths]
    _check_kinds(headers)
    to_srgb = len({(header.colour, header.gamma) for header in headers}) > 1
    # LibRaw's demosaicing takes four more copies of a file, for which a nearly whole stack leaves less room.
    readers, alone = (_MAX_RAW_READERS, _RAW_READ_ALONE) if headers[0].is_raw else (_MAX_READERS, 0)
    together = max(len(paths) - alone, 0)
    with ThreadPoolExecutor(min(thread_count(), readers)) as pool:
        stills = list(pool.map(lambda path: _read(path, to_srgb), paths[:together]))
    stills += [_read(path, to_srgb) for path in paths[together:]]
    sensors = [still.sensor for still in stills]
    headers = [replace(h, colour=s.colour, gamma=s.gamma) for h, s in zip(headers, stills, strict=True)]
    shots, alphas = _upright(stills)
    _check_sizes(paths, shots)
    if len({shot.dtype for shot in shots}) > 1:
        shots = [shot * np.uint16(257) if shot.dtype == np.uint8 else shot for shot in shots]
    samples = [sampled(shot) for shot in shots]
    if gain is None:
        gain = 1.0 if headers[0].is_raw else code_gain(samples, settings.profile)
    for shot in shots:
        stretch(shot, gain)
    order, stated = stated_exposures(headers, _brightness(samples, alphas), settings)
    return Stack(
        [headers[i] for i in order],
        [shots[i] for i in order],
        [alphas[i] for i in order],
        [sensors[i] for i in order],
        stated,
        gain,
    )


def sampled(shot: np.ndarray) -> np.ndarray:
    step = reduction(shot.shape, _SAMPLE_PIXELS)
    return shot[::step, ::step]


def _is_result(path: Path) -> bool:
    try:
        return read_header(path).tags.is_ours
    except HdrVideoError:  # reading it as a shot will say so
        return False


def _read(path: Path, to_srgb: bool) -> Still:
    still = read_still(path, srgb=to_srgb)
    if still.is_raw:
        by_strips(lambda rows: _take_roots(still.pixels[rows]), still.pixels.shape)
    alpha = still.alpha
    if alpha is not None:
        alpha = alpha if alpha.dtype == np.uint8 else (alpha >> 8).astype(np.uint8)
        still.pixels[alpha == 0] = 0  # whatever is stored there must not pass for a highlight
    return replace(still, alpha=alpha)


def _take_roots(codes: np.ndarray) -> None:
    roots = codes * np.float32(65535)
    np.add(np.sqrt(roots, out=roots), np.float32(0.5), out=codes, casting="unsafe")


def _brightness(samples: Sequence[np.ndarray], alphas: Sequence[np.ndarray | None]) -> np.ndarray:
    """The mean code of what all shots show."""
    seen = np.all(
        [np.ones(samples[0].shape[:2], bool), *(sampled(a) > 0 for a in alphas if a is not None)], axis=0
    )
    shown = [sample[seen] for sample in samples] if seen.any() else samples
    return np.array([codes.mean() / np.iinfo(codes.dtype).max for codes in shown])


def _upright(stills: list[Still]) -> tuple[list[np.ndarray], list[np.ndarray | None]]:
    """Empties `stills`. A camera that points up or down tags its shots at random, so odd tags are checked."""
    usual = mode(still.orientation for still in stills)
    model = _outline(next(still.pixels for still in stills if still.orientation == usual), usual)
    shots, alphas = [], []
    while stills:
        still = stills.pop(0)
        if (own := still.orientation) != usual:
            own = max(own, usual, key=lambda way: np.vdot(model, _outline(still.pixels, way)))
        shots.append(own.upright(still.pixels))
        alphas.append(None if still.alpha is None else own.upright(still.alpha))
    return shots, alphas


def _outline(shot: np.ndarray, orientation: Orientation) -> np.ndarray:
    """Which parts are lighter than the median, whatever the exposure."""
    small = cv2.resize(orientation.upright(sampled(shot)), (32, 32), interpolation=cv2.INTER_AREA).sum(axis=2)
    return np.sign(small - np.median(small))


def _check_kinds(headers: Sequence[Header]) -> None:
    for header in headers:
        if header.is_hdr:
            raise HdrVideoError(
                f"{header.path} is an HDR picture already; leave it out, or give it to `hdrvideo tonemap`"
            )
        if header.is_raw != headers[0].is_raw:
            raise HdrVideoError(
                f"only one of {headers[0].path} and {header.path} is a raw file; merge one kind at a time"
            )


def _check_sizes(paths: Sequence[Path], shots: Sequence[np.ndarray]) -> None:
    height, width, _ = usual = mode(shot.shape for shot in shots)
    for path, shot in zip(paths, shots, strict=True):
        if shot.shape != usual:
            raise HdrVideoError(
                f"{path} is {shot.shape[1]}x{shot.shape[0]}, but the other shots are {width}x{height}; "
                "leave it out, or turn or scale it to match"
            )
