"""The keys that change the tone mapping."""

import math
from dataclasses import replace

from hdrvideo.stages.output import OutputTransform
from hdrvideo.stages.tone.operators import OPERATORS, operator_of
from hdrvideo.viewer.keys import cycled
from hdrvideo.viewer.source import Actions


class ToneKeys:
    """Each action gives a notice, and stops at the end of the range that `ToneMap` allows."""

    def __init__(self, output: OutputTransform) -> None:
        self._output, self._first = output, output.tone

    def actions(self) -> Actions:
        return {"exposure": self._exposure, "gamma": self._gamma, "operator": self._operator}

    def reset(self) -> None:
        self._output.tone = self._first

    def normalise(self) -> str:
        """Bring the highlights to white."""
        return self._add_stops(-math.log2(self._output.gain) - self._output.levels.high)

    def _exposure(self, step: int) -> str:
        return self._add_stops(step / 2)

    def _add_stops(self, stops: float) -> str:
        exposure = min(max(self._output.tone.exposure + stops, -30), 30)
        self._output.tone = replace(self._output.tone, exposure=exposure)
        return f"Exposure: {exposure:+.1f} EV"

    def _gamma(self, step: int) -> str:
        gamma = min(max(round(self._output.tone.gamma + step / 10, 2), 0.2), 5)
        self._output.tone = replace(self._output.tone, gamma=gamma)
        return f"Gamma: {gamma:g}"

    def _operator(self, step: int) -> str:
        operator = cycled(OPERATORS, operator_of(self._output.tone).name, step)
        self._output.tone = replace(self._output.tone, operator=operator)
        return f"Operator: {operator}"
