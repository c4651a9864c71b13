"""What every kind of model shares: it is immutable, checked when built, and can be pickled."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

import sympy as sp

from derive.errors import InputError, located, quoted
from derive.formulas.building import substitute
from derive.formulas.signs import short
from derive.models.entries import check_keys, snapshot
from derive.models.floor import counted_from
from derive.models.notation import read_notation
from derive.models.parameters import Parameters
from derive.models.reading.matrices import with_matrices
from derive.process.classify import Classifier, UndecidedSignError
from derive.process.generator import Generator
from derive.process.layout import Evaluate, Layout, Segment
from derive.process.started import AnyStart
from derive.process.support import Support

_HERE = Path()
M = TypeVar("M", bound="Model")


class Model(ABC):
    """A model made from the keys of a model file."""

    kind: ClassVar[str]
    # The names that formulas use for something else than a parameter.
    variables: ClassVar[tuple[str, ...]] = ()
    _keys: ClassVar[tuple[str, ...]]

    # How notebooks show a model. The front door supplies it, because the derivations are built on the models.
    typeset: ClassVar[Callable[["Model"], str | None]] = lambda _model: None

    # The file that the model came from, for messages.
    origin: str | None = None
    _frozen = False

    def __init__(self, /, **keys: Any) -> None:
        self.given = check_keys(
            snapshot(with_matrices(keys, _HERE)), (*self._keys, "kind", "title", "parameters", "functions", "notation")
        )
        if str(self.given.pop("kind", self.kind)).strip().lower() != self.kind:
            raise InputError(f"kind: a {type(self).__name__} is of the kind `{self.kind}`.")
        self.title = str(self.given.get("title", ""))
        self.names = Parameters(
            self.given.get("parameters", {}), self.given.get("functions", {}), self.given, self.variables
        )
        with located("notation"):
            self.notation = read_notation(self.given.get("notation", {}), self.names, self.variables)
        self._read(self.given)
        with counted_from(self.floor):
            self._validate()
        self._frozen = True

    @abstractmethod
    def _read(self, keys: Mapping[str, Any]) -> None: ...

    @abstractmethod
    def _validate(self) -> None: ...

    @property
    def has_values(self) -> bool:
        """Whether every name has a value, so that the model can be solved."""
        return not self.names.is_unspecified and len(self.names.values) == len(self.names.symbols)

    @property
    def floor(self) -> sp.Expr:
        """The lower boundary. Every other level that the model holds is a height above it."""
        return self.names.floor

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """The SymPy symbols that stand for the parameters in derived expressions."""
        return dict(self.names.symbols)

    def set(self, /, **values: object) -> Self:
        """A copy in which these parameters are fixed: numbers, in `derive` as in `solve`."""
        with located(self.origin):
            return built(type(self), {**self.given, "parameters": self.names.fixing(values)}, self.origin)

    def with_functions(self, formulas: Mapping[str, sp.Expr]) -> Self:
        """A copy in which the unspecified functions are these formulas in x."""
        keys = {**self.given, "functions": dict(formulas), "parameters": self.names.declarations}
        return built(type(self), keys, self.origin)

    def __setattr__(self, name: str, value: object) -> None:
        if self._frozen:
            raise AttributeError("a model cannot be changed; `set` gives a copy with other parameter values")
        super().__setattr__(name, value)

    def _repr_latex_(self) -> str | None:
        return self.typeset()

    def __reduce__(self) -> tuple[Any, ...]:
        return built, (type(self), self.given, self.origin)


def built(kind: type[M], keys: Mapping[str, Any], origin: str | None) -> M:
    model = kind(**keys)
    vars(model)["origin"] = origin
    return model


def require_no_negative_rate(given: Generator, evaluated: Generator) -> None:
    """Numbers are checked when they are read, and formulas with their segment; here, formulas that become numbers."""
    if not given.formulas:
        return
    for (i, j), value in evaluated.rates.items():
        if value.is_Rational and value < 0:
            rate = given.rates[i, j]
            raise InputError(f"row {i + 1}, column {j + 1}: the rate {quoted(rate)} is negative: it is {short(value)}.")


class ModulatedModel(Model):
    """A buffer driven by a finite-state environment."""

    states: tuple[str, ...]
    start: AnyStart | None = None

    @abstractmethod
    def _layout(self, evaluate: Evaluate, classifier: Classifier) -> Layout: ...

    @cached_property
    def plain(self) -> Segment | None:
        """The one infinite segment of a model that has no more to it, if every state moves and recurs."""
        return None

    def _validate(self) -> None:
        if self.plain:
            # It has nothing left to be wrong.
            return
        with suppress(UndecidedSignError):
            support = self.concrete if self.has_values else self.symbolic
            if self.start is None:
                support.require_unique()

    @cached_property
    def symbolic(self) -> Support:
        """The process with its parameters as symbols."""
        if self.has_values and not self.names.symbols:
            return self.concrete
        values = self.names.values
        layout = self.layout_at({})
        # Where values tie, as an input that equals the capacity does, the equations hold for those values alone.
        tied = {
            s: values[s]
            for tie in layout.assumptions
            if isinstance(tie, sp.Eq)
            for s in tie.free_symbols
            if s in values
        }
        if tied:
            layout = self.layout_at(tied)
            ties = (sp.Eq(symbol, value, evaluate=False) for symbol, value in tied.items())
            layout = replace(layout, assumptions=(*ties, *layout.assumptions))
        return Support(layout)

    @cached_property
    def concrete(self) -> Support:
        """The process at its parameters' values."""
        return Support(self._layout(self.names.evaluate, Classifier(self.states, {})))

    def anchored(self, values: Mapping[sp.Symbol, sp.Expr]) -> Self:
        """A copy with the same symbols, whose states are classed by their drifts at these values."""
        copy = built(type(self), self.given, self.origin)
        copy.names.values.update(values)
        for derived in ("symbolic", "concrete"):
            vars(copy).pop(derived, None)
        return copy

    def layout_at(self, values: Mapping[sp.Symbol, sp.Expr]) -> Layout:
        """The process with these symbols replaced."""
        return self._layout(lambda formula: substitute(formula, values), Classifier(self.states, self.names.values))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with {len(self.states)} state{'s' * (len(self.states) != 1)}>"
