"""Ready-made responses: the built-in profiles, and curves from HDR Shop, pfstools, Luminance HDR or CSV."""

import re
from os import PathLike
from pathlib import Path

import numpy as np

from hdrvideo.calibration.profile import GAMMAS, SAMPLES, Profile, read_within_limit
from hdrvideo.calibration.table_text import Table, decode, read_tables
from hdrvideo.errors import HdrVideoError, SettingError, check_range
from hdrvideo.paths import shipped

_MIN_ROWS = 5  # fewer cannot show a toe and a shoulder
# Recovered curves wobble. One that is below this share of its running maximum at more than this share of
# its codes is not a response.
_DIP_LEVEL, _MAX_DIP = 0.7, 0.1
_NEGATIVE_SHARE = 0.01  # of the largest value: subtracting black leaves less, so more means logarithms


def named_profile(name: str) -> Profile | None:
    """One of luts/, or gamma with any exponent. None if `name` is that of a file, which comes first."""
    if Path(name).exists():
        return None
    built_in = {path.stem: path for path in sorted(shipped("luts").glob("*.json"))}
    if name.lower() in built_in:
        return Profile.load(built_in[name.lower()])
    if match := re.fullmatch(r"gamma(\d(\.\d+)?)?", name):
        check_range("profile", exponent := float(match[1] or 2.2), *GAMMAS)
        return Profile.gamma(exponent)
    raise SettingError("profile", f"{name} is neither a file nor one of {', '.join(built_in)} or gammaN.N")


def read_response(path: str | PathLike[str]) -> Profile:
    """Read a table of light against code. The format is told by the content; the noise is the default."""
    try:
        data = read_within_limit(path, "response curve")
        with np.errstate(all="ignore"):  # overflow is refused as numbers that are not finite
            return _profile(*_codes_and_light(read_tables(decode(data))), name=Path(path).stem)
    except ValueError as error:
        raise HdrVideoError(
            f"{path} is not a usable response curve: {error}. "
            "Give a curve from HDR Shop or pfstools, or a CSV file with the columns code, red, green, blue."
        ) from error


def _codes_and_light(tables: list[Table]) -> tuple[np.ndarray, np.ndarray]:
    """Codes in the file's own scale, and linear light with a row for each channel that it has."""
    if not tables or len(tables[0].rows) < _MIN_ROWS:
        raise ValueError(f"it has fewer than {_MIN_ROWS} rows of numbers")
    named = {
        found[1]: np.array(table.rows).T
        for table in tables
        for line in table.preamble
        if (found := re.search(r"#\s*name:\s*(i[rgby])\b", line))
    }
    if named:
        return _pfstools(named)
    columns, preamble = np.array(tables[0].rows).T, "\n".join(tables[0].preamble)
    if len(columns) == 7 and "log10" in preamble:  # Luminance HDR: the code, then log10 and light for each
        return columns[0], columns[2::2]
    codes, light = _plain(columns, tables[0].headings)
    if re.search(r"^\s*\w+\s*=\s*\[", preamble, re.MULTILINE) and light.min() < 0:  # HDR Shop's Matlab array
        if len(codes) < 255:
            raise ValueError(f"it is cut short, at {len(codes)} of 256 rows")
        return codes, np.exp(light)
    return codes, _unlogged(light, " ".join(tables[0].headings))


def _pfstools(matrices: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Octave matrices IR, IG and IB, or IY, whose last two columns are the code and the light."""
    names = ["iy"] if matrices.keys() == {"iy"} else ["ir", "ig", "ib"]
    if missing := [name.upper() for name in names if name not in matrices]:
        raise ValueError(f"it lacks the matrix {missing[0]}")
    if len({matrices[name].shape for name in names}) > 1 or len(matrices[names[0]]) < 2:
        raise ValueError("its matrices are cut short")
    return matrices[names[0]][-2], np.array([matrices[name][-1] for name in names])


def _plain(columns: np.ndarray, headings: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """One or three columns of light, with or without one of codes. Headings may give another order."""
    if len(columns) > 4:
        raise ValueError(f"it has {len(columns)} columns, not 1 to 4")
    order, colours = list(range(len(columns))), {place for place in map(_place, headings) if place > 1}
    if len(colours) > 1 and (len(colours) < 3 or len(headings) > len(columns) == 3):
        raise ValueError("it lacks one of the three channels")
    if len(headings) == len(columns):
        order.sort(key=lambda column: _place(headings[column]))
    if len(columns) in (1, 3):
        if len(columns) == 3 and np.array_equal(columns[order[0]], np.arange(columns.shape[1])):
            raise ValueError("it has codes and only two channels")
        return np.arange(columns.shape[1]), columns[order]
    return columns[order[0]], columns[order[1:]]


def _place(heading: str) -> int:
    """0 for the codes or anything unknown, then light, red, green and blue."""
    words = set(re.findall("[a-z]+", heading))
    kinds = (
        {"light", "linear", "irradiance", "radiance", "exposure", "response"},
        {"r", "red"},
        {"g", "green"},
        {"b", "blue"},
    )
    return max((place for place, names in enumerate(kinds, 1) if words & names), default=0)


def _unlogged(values: np.ndarray, headings: str) -> np.ndarray:
    for pattern, base in ((r"log_?10", 10), (r"log_?2|stops", 2), (r"(?<![a-z])(ln|log)(?![a-z])", np.e)):
        if re.search(pattern, headings):
            return np.power(float(base), values)
    if values.min() < -_NEGATIVE_SHARE * values.max():
        raise ValueError(
            'it has negative light; if these are logarithms, put "ln", "log2" or "log10" in the headings'
        )
    return values


def _profile(codes: np.ndarray, light: np.ndarray, name: str) -> Profile:
    if not (np.isfinite(codes).all() and np.isfinite(light).all()):
        raise ValueError("it has numbers that are not finite")
    codes, first = np.unique(codes, return_index=True)
    if len(codes) < light.shape[1] or codes[0] < 0:
        raise ValueError("its codes must each come once, and not be negative")
    codes, light = _fractions(codes), np.maximum(light[:, first], 0)
    black, clip, response = zip(*(_channel(codes, row) for row in light), strict=True)
    return Profile(response, black=np.squeeze(black), clip=np.squeeze(clip), name=name)


def _fractions(codes: np.ndarray) -> np.ndarray:
    """Codes run to 1, to 100 per cent, or to the top of some number of bits, counted from 0 or from 1."""
    top = codes[-1]
    if top <= 1 or (top == 100 and codes[0] == 0):
        return codes / top
    if codes[0] == 1 and np.log2(top) % 1 == 0:
        return (codes - 1) / (top - 1)
    if codes[0] == 0 and np.array_equal(codes, np.arange(len(codes))) and top < 235:
        return codes / top  # a short table of even steps
    return codes / max(top, 2 ** max(8, np.ceil(np.log2(top))) - 1)


def _channel(codes: np.ndarray, light: np.ndarray) -> tuple[float, float, np.ndarray]:
    """Black, clip and response. Recovered curves wobble and have flat ends, so only new highs are kept."""
    from scipy.interpolate import PchipInterpolator

    highest = np.maximum.accumulate(light)
    rising = np.flatnonzero(np.diff(highest) > 0) + 1
    if len(rising) < 2 or np.mean(light < _DIP_LEVEL * highest) > _MAX_DIP:
        raise ValueError("its light does not rise with the code")
    start = rising[0] - 1  # the last code of the flat foot
    if light[start] > 0 and codes[start] > 0 and start == 0:  # the table begins above black
        known_codes, known_light = np.r_[0, codes[0], codes[rising]], np.r_[0, light[0], light[rising]]
    else:
        known_codes, known_light = np.r_[codes[start], codes[rising]], np.r_[0, light[rising]]
    black, clip = known_codes[0], known_codes[-1]
    signals = np.linspace(0, 1, SAMPLES if len(codes) <= SAMPLES else 4 * SAMPLES - 3)
    response = PchipInterpolator(known_codes, known_light)(black + signals * (clip - black))
    return black, clip, np.r_[0, response[1:]] + 1e-12 * known_light[-1] * signals
