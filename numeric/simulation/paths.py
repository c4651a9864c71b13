"""Many paths side by side, each with its own clock."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields

import numpy as np

from derive.process.generator import Array


@dataclass
class Paths:
    time: Array
    level: Array
    # The state of the environment, or the input rate of a diffusion.
    state: Array
    mode: Array
    # Totals since the start.
    accepted: Array
    lost: Array
    signals: Array
    # The way that the level last moved, and where its latest rise began.
    heading: Array
    valley: Array
    # The index of the watched level at which the path has stopped, or -1.
    stopped_at: Array

    @classmethod
    def starting(cls, count: int, level: float, state: float) -> "Paths":
        def floats() -> Array:
            return np.zeros(count)

        def integers() -> Array:
            return np.zeros(count, dtype=int)

        return cls(
            floats(),
            floats() + level,
            np.full(count, state),
            integers(),
            floats(),
            floats(),
            floats(),
            integers(),
            floats() + level,
            integers() - 1,
        )

    def taken(self, which: Array) -> "Paths":
        return Paths(*(getattr(self, field.name)[which] for field in fields(self)))

    def put(self, which: Array, part: "Paths") -> None:
        for field in fields(self):
            getattr(self, field.name)[which] = getattr(part, field.name)


class Stepper(ABC):
    """Moves paths on. `biases` say where that is not exact."""

    time_scale: float
    biases: list[str]

    @abstractmethod
    def step(self, paths: Paths, until: Array, watched: Array, random: np.random.Generator) -> None:
        """One event on each path, or as far as `until`; a path that reaches a watched level stops there."""

    @abstractmethod
    def snapshot(self, paths: Paths) -> dict[str, Array]:
        """For each path: whether it `rests`, the `direction` of its state, and the `intake` and `capacity` now."""
