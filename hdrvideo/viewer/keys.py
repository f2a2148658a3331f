"""The one table of keys: the bindings, the help and the manual are all made from it.

Keys for time follow mpv, and keys for pixels follow tev.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple


class Binding(NamedTuple):
    """Each of `keys` calls `action` with its number. A command offers only the actions that suit it."""

    action: str
    keys: Mapping[str, int]
    meaning: str
    commands: str = "all"

    @property
    def label(self) -> str:
        return "  ".join(self.keys)


BINDINGS = (
    Binding("result", {"1": 1}, "The result"),
    Binding("split", {"2": 1}, "Split against one exposure, or the original"),
    Binding("exposures", {"3": 1}, "One exposure; again for the next"),
    Binding("false_colour", {"4": 1}, "False colour"),
    Binding("map", {"5": 1}, "The expand map and its lights", "play --expand"),
    Binding("compare", {"c": 1}, "Hold to compare"),
    Binding("exposure", {"e": 1, "E": -1}, "Half a stop brighter, darker"),
    Binding("gamma", {"g": 1, "G": -1}, "Gamma up, down"),
    Binding("operator", {"t": 1, "T": -1}, "Next, previous operator"),
    Binding("normalise", {"n": 1}, "Expose for the highlights"),
    Binding("clip", {"u": 1}, "Clip to SDR"),
    Binding("reset", {"r": 1}, "Reset the tone"),
    Binding("motion", {"m": 1, "M": -1}, "Next, previous motion mode", "live, demo, play of a bracket"),
    Binding("denoise", {"d": 1}, "Denoise on, off", "live, demo, play of a bracket"),
    Binding("peak", {"p": 1, "P": -1}, "Peak up, down", "play --expand"),
    Binding("pause", {"Space": 1}, "Pause, play", "play"),
    Binding("step", {",": -1, ".": 1}, "One frame back, forward", "play"),
    Binding("seek", {"Left": -1, "Right": 1}, "Five seconds back, forward", "play"),
    Binding("speed", {"[": -1, "]": 1, "Backspace": 0}, "Slower, faster, normal speed", "play"),
    Binding("zoom", {"+": 1, "=": 1, "-": -1, "Wheel": 0}, "Zoom in, out"),
    Binding("pan", {"Drag": 0}, "Pan; with the right button, move the split"),
    Binding("fit", {"Ctrl+0": 0, "Ctrl+9": 1}, "Actual size, fit the window"),
    Binding("full_screen", {"f": 1, "Esc": 0}, "Full screen, leave it"),
    Binding("snapshot", {"s": 1, "Ctrl+s": 1}, "Save a PNG and an EXR"),
    Binding("record", {"v": 1}, "Start, stop recording", "live"),
    Binding("information", {"i": 1}, "Show, hide the overlay"),
    Binding("help", {"?": 1}, "Show, hide the keys"),
    Binding("quit", {"q": 1, "Ctrl+q": 1}, "Quit"),
)

ACTION_OF_KEY = {key: (row.action, number) for row in BINDINGS for key, number in row.keys.items()}


def help_rows(actions: Collection[str]) -> tuple[tuple[str, str], ...]:
    return tuple((row.label, row.meaning) for row in BINDINGS if row.action in actions)


def cycled(choices: Iterable[str], present: str, step: int) -> str:
    ordered = list(choices)
    return ordered[(ordered.index(present) + step) % len(ordered)]
