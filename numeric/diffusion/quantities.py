"""The linear functionals of the level that both diffusion methods compute; the other measures are made of them."""

from typing import Any, Literal, NamedTuple

from derive.process.generator import Array
from numeric.diffusion.free import FreeProcess


class Quantity(NamedTuple):
    name: Literal["tail", "pdf", "moment"]
    level: float = 0.0
    power: int = 0

    def of_free(self, process: FreeProcess, times: Array, start: tuple[Any, Any]) -> Array:
        """Its value for the part of the free level that is above zero."""
        if self.name == "moment":
            return process.positive_moment(times, start, self.power)
        return (process.level_tail if self.name == "tail" else process.level_density)(times, start, self.level)

    def per_idle_capacity(self, process: FreeProcess, times: Array, rates: Array) -> Array:
        """What it gains, some time later, from a unit of capacity left unused at each of these rates."""
        if self.name == "moment":
            return self.power * process.positive_moment(times, (rates, 0), self.power - 1)
        return process.level_density(times, (rates, 0), self.level)
