"""The stationary methods, and the choice between them."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

from derive.errors import InputError, UnsupportedError, quoted, suggestion
from derive.process.stability import require_stable
from derive.process.support import Support
from numeric.arithmetic.balls import Balls
from numeric.arithmetic.base import Arithmetic, ImpreciseError
from numeric.law import JoinedLaw
from numeric.resolutions import Proved, Resolution, Shaken
from numeric.spectral.modes import ModeFinder


class Method(ABC):
    name: ClassVar[str]

    def __init__(self, support: Support) -> None:
        self.support = support

    @staticmethod
    @abstractmethod
    def obstacle(support: Support) -> str | None:
        """Why the method does not apply to a model, if it does not."""

    @abstractmethod
    def require_stable(self) -> None: ...

    @abstractmethod
    def resolution(self, bits: int) -> Resolution:
        """The law at the working precision, which is `bits`."""

    @abstractmethod
    def most_bits(self, needed: int) -> int:
        """The precision at which to give up."""

    @property
    def in_floats(self) -> Shaken | None:
        return None


class Spectral(Method):
    name = "spectral"

    def __init__(self, support: Support) -> None:
        super().__init__(support)
        self._finders = {segment: ModeFinder(support, segment) for segment in support.segments}

    @staticmethod
    def obstacle(support: Support) -> str | None:
        return "its rates must be constant between thresholds" if support.layout.varies else None

    def require_stable(self) -> None:
        require_stable(self.support.layout)

    def _law(self, arithmetic: Arithmetic) -> JoinedLaw:
        modes = {segment: finder.modes(arithmetic) for segment, finder in self._finders.items()}
        return JoinedLaw(self.support, modes, arithmetic)

    def resolution(self, bits: int) -> Resolution:
        return Proved(self._law(Balls()))

    def most_bits(self, needed: int) -> int:
        work = len(self.support.segments) * self.support.layout.size**2
        return 4 * needed + max(8192, min(2**17, 2**23 // max(work, 1)))

    @cached_property
    def in_floats(self) -> Shaken | None:
        try:
            return Shaken(self._law)
        except ImpreciseError:
            return None


METHODS: dict[str, type[Method]] = {method.name: method for method in (Spectral,)}


def choose(support: Support, name: str | None) -> Method:
    """The method called `name`, or else the first that applies."""
    if name is not None and name not in METHODS:
        raise InputError(f"unknown method {quoted(name)}. {suggestion(name, METHODS)}")
    for method in [METHODS[name]] if name else METHODS.values():
        if (obstacle := method.obstacle(support)) is None:
            return method(support)
    subject = f"the method `{name}` does not apply to this model" if name else "no method here solves this model"
    raise UnsupportedError(f"{subject}: {obstacle}.")
