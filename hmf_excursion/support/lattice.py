"""A slow, smooth function of redshift, made fast."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

#: The step in ln(1 + z). A cubic then follows growth and Ωm(z) to a few parts in a million.
STEP = 0.08


class RedshiftLattice:
    """A positive function of z, interpolated between redshifts at which it is called only once.

    One call of a host's growth factor or Ωm(z) can cost more than all the rest of a chain's step.
    """

    def __init__(self, function: Callable[[float], Any]) -> None:
        self._function = function
        self._logs: dict[int, float] = {}
        self._cubics: dict[int, tuple[float, float, float, float]] = {}

    def __call__(self, z: float) -> float:
        if z < 0:
            return self._value(z)
        x = math.log1p(z) / STEP
        if x == 0:
            return math.exp(self._log_at(0))
        node = int(x) or 1
        a, b, c, d = self._cubics.get(node) or self._cubic(node)
        t = x - node
        return math.exp(a + t * (b + t * (c + t * d)))

    def _cubic(self, node: int) -> tuple[float, float, float, float]:
        last, here, next_, far = (self._log_at(node + i) for i in (-1, 0, 1, 2))
        c, d = (last + next_) / 2 - here, (far - last) / 6 + (here - next_) / 2
        self._cubics[node] = here, next_ - here - c - d, c, d
        return self._cubics[node]

    def _log_at(self, node: int) -> float:
        if node not in self._logs:
            self._logs[node] = math.log(self._value(math.expm1(node * STEP)))
        return self._logs[node]

    def _value(self, z: float) -> float:
        return float(np.asarray(self._function(z)).item())  # Some hosts give an array of one.
