"""A tail that is a sum of exponentials in the level, and what the quantities make of each of its terms."""

from math import inf
from typing import NamedTuple

import numpy as np

from derive.process.generator import Array
from numeric.diffusion.fourier import gauss_rule
from numeric.diffusion.modes import Terms
from numeric.diffusion.quantities import Quantity


class Tail(NamedTuple):
    """Terms whose vectors have been read, as `amplitudes`; and `mass`, the same reading of the law of the rate."""

    rates: Array
    origins: Array
    lows: Array
    highs: Array
    amplitudes: Array
    mass: complex

    @classmethod
    def read(cls, parts: list[Terms], reader: Array, law: Array) -> "Tail":
        rates, origins, lows, highs, vectors = (np.concatenate(field, axis=-1) for field in zip(*parts, strict=True))
        return cls(rates, origins, lows, highs, reader @ vectors, complex(reader @ law))

    def shares(self, quantity: Quantity, buffer: float) -> Array:
        """Their sum is the quantity."""
        if quantity.name == "mass":
            return np.array([self.mass])
        if quantity.name == "moment":
            return np.asarray(self.amplitudes * quantity.power * self._integrals(quantity.power - 1, 0))
        if quantity.name == "transform":
            return np.asarray(self.amplitudes * self._integrals(0, quantity.level))
        if quantity.name in ("full", "loss"):
            level, counts = buffer, (self.lows < buffer) & (self.highs == buffer)
        else:
            level, counts = quantity.level, (self.lows <= quantity.level) & (quantity.level < self.highs)
        rates = self.rates[counts]
        gains = np.exp(rates * (level - self.origins[counts])) * (-rates if quantity.name == "pdf" else 1)
        return np.asarray(self.amplitudes[counts] * gains)

    def _integrals(self, power: int, damping: float) -> Array:
        """Of each term times y^power · exp(-damping · y): by parts, or by a Gauss rule where that would cancel."""
        rates, widths = self.rates - damping, self.highs - self.lows

        def primitive(levels: Array) -> Array:
            finite = np.where(levels == inf, self.origins, levels)
            total = 1 / rates
            for order in range(1, power + 1):
                total = (finite**order - order * total) / rates
            return np.where(levels == inf, 0, total * np.exp(self.rates * (finite - self.origins) - damping * finite))

        integrals = primitive(self.highs) - primitive(self.lows)
        short = np.abs(rates) * widths <= 2 * power + 8
        nodes, weights = gauss_rule(24 + 2 * power)
        levels = self.lows[short, None] + widths[short, None] * (nodes + 1) / 2
        exponents = self.rates[short, None] * (levels - self.origins[short, None]) - damping * levels
        integrals[short] = (levels**power * np.exp(exponents)) @ weights * widths[short] / 2
        return np.asarray(integrals)
