"""The keys that change the tone mapping."""

import math
from dataclasses import replace

from hdrvideo.stages.finish import Finisher
from hdrvideo.stages.tone.operators import OPERATORS
from hdrvideo.viewer.keys import cycled
from hdrvideo.viewer.show import Actions


class ToneKeys:
    """Each action gives a notice, and stops at the end of the range that `ToneMap` allows."""

    def __init__(self, finisher: Finisher) -> None:
        self._finisher, self._first = finisher, finisher.settings

    def actions(self) -> Actions:
        return {"exposure": self._exposure, "gamma": self._gamma, "operator": self._operator}

    def reset(self) -> None:
        self._finisher.settings = self._first

    def normalise(self) -> str:
        """Bring the highlights to white."""
        return self._add_stops(-math.log2(self._finisher.gain) - self._finisher.levels.high)

    def _exposure(self, step: int) -> str:
        return self._add_stops(step / 2)

    def _add_stops(self, stops: float) -> str:
        exposure = min(max(self._finisher.settings.exposure + stops, -30), 30)
        self._finisher.settings = replace(self._finisher.settings, exposure=exposure)
        return f"Exposure: {exposure:+.1f} EV"

    def _gamma(self, step: int) -> str:
        gamma = min(max(round(self._finisher.settings.gamma + step / 10, 2), 0.2), 5)
        self._finisher.settings = replace(self._finisher.settings, gamma=gamma)
        return f"Gamma: {gamma:g}"

    def _operator(self, step: int) -> str:
        operator = cycled(OPERATORS, self._finisher.settings.operator, step)
        self._finisher.settings = replace(self._finisher.settings, operator=operator)
        return f"Operator: {operator}"
