"""Many paths side by side, each with its own clock."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from derive.process.generator import Array

_STEPS_BETWEEN_STOPS = 12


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
    # Whether the level last moved up, and where its latest rise began.
    is_rising: Array
    valley: Array
    # The index of the watched level at which the path has stopped, or -1.
    stopped_at: Array
    # The signed size of a jump that the last step drew, and that is yet to be made.
    leap: Array
    # The sticky threshold that a Brownian step has overshot, while the path is on its way back to it; or nan.
    clings_to: Array

    @classmethod
    def starting(cls, count: int, level: float | Array, state: float | Array, mode: int | Array = 0) -> "Paths":
        def floats() -> Array:
            return np.zeros(count)

        def integers() -> Array:
            return np.zeros(count, dtype=int)

        return cls(
            floats(),
            floats() + level,
            np.full(count, state),
            integers() + mode,
            floats(),
            floats(),
            floats(),
            np.zeros(count, dtype=bool),
            floats() + level,
            integers() - 1,
            floats(),
            floats() + np.nan,
        )

    def taken(self, which: Array) -> "Paths":
        return Paths(*[values[which] for values in vars(self).values()])

    def put(self, which: Array, part: "Paths") -> None:
        for name, values in vars(self).items():
            values[which] = getattr(part, name)


class Stepper(ABC):
    """Moves paths on. `biases` say where that is not exact."""

    time_scale: float
    buffer: float
    # Whether the input rates are known, and not just the drifts.
    has_input: bool = True
    # Whether some state has a variance.
    is_brownian: bool = False
    # How many times longer than usual the steps are, where they are not exact.
    stride: float = 1
    # A bound on such a step, before the stride.
    step_limit: float = np.inf

    @property
    @abstractmethod
    def biases(self) -> list[str]: ...

    @abstractmethod
    def bias_order(self, is_passage: bool) -> float | None:
        """The bias falls at least as fast as this power of the step; None if there is none."""

    @abstractmethod
    def relaxation_time(self, paths: Paths) -> float:
        """The time in which the environment forgets its state by a factor e, where these paths are."""

    def with_stride(self, stride: float) -> Self:
        other = copy(self)
        other.stride = stride
        return other

    def stopping_every(self, interval: float) -> Self:
        """Steps short enough that stops this far apart cut few of them, which would hide the effect of the stride."""
        other = copy(self)
        other.step_limit = interval / _STEPS_BETWEEN_STOPS
        return other

    @abstractmethod
    def step(self, paths: Paths, until: Array, watched: Array, random: np.random.Generator) -> None:
        """One event on each path, or as far as `until`; a path that reaches a watched level stops there."""

    def jump(self, paths: Paths, watched: Array, random: np.random.Generator) -> None:
        """Make the `leap` of each path, which takes no time."""
        raise NotImplementedError

    def settle(self, paths: Paths, random: np.random.Generator) -> None:  # noqa: B027
        """Change the state of paths that cannot spend any time as they are."""

    @abstractmethod
    def snapshot(self, paths: Paths) -> dict[str, Array]:
        """For each path: whether it `rests`, the `direction` of its state, and the `intake` and `capacity` now."""
