"""What a claim can be about, beside the measures: rates, matrices, eigenpairs, counts, ranks and Gaussian formulas."""

import re
from collections.abc import Sequence
from functools import cached_property, lru_cache

import sympy as sp
from flint import acb, ctx

from derive.errors import InputError, NoClosedFormError, UnsupportedError
from derive.formulas.calculus import substituted
from derive.formulas.enclose import working_precision
from derive.formulas.names import x
from derive.formulas.points import Point
from derive.measures import vocabulary
from derive.models.base import Model, ModulatedModel
from derive.models.diffusion import DiffusionQueue
from derive.models.entries import state_index
from derive.process.generator import Generator
from derive.process.layout import Segment
from derive.process.stability import environment_classes, environment_law, mean_drift
from derive.symbolic.constant import spectrum
from derive.symbolic.derivation import ModulatedDerivation
from derive.symbolic.derived import Derived
from derive.symbolic.diffusion import DiffusionDerivation
from derive.symbolic.naming import Glossary, Letters
from paper_checks.language import systems
from paper_checks.language.nodes import INFINITY, Quantity
from paper_checks.language.positions import position
from paper_checks.language.spectra import order, spectrum_of

# By name: how many whole numbers or words come first, and then the names of the formulas that follow.
_GAUSSIAN = {
    **dict.fromkeys(("total_drift", "total_variance"), ("r",)),
    **dict.fromkeys(("mean_rate", "mean_level", "rate_variance", "level_variance", "covariance"), ("t", "a", "b")),
    "level_density": ("t", "y", "a", "b"),
    "joint_density": ("t", "x", "y", "a", "b"),
    "forcing": ("t", "x", "a", "b"),
    "kernel": ("t", "x", "xi"),
}
# These have no formula: `evaluation/float_evaluation.py` evaluates a side that names one.
UNUSED_CAPACITY = {
    "unused_capacity": (0, ("t ", "x ")),
    "approximation": (1, ("t ", "x ")),
    "unused_capacity_transform": (0, ("s ", "x ")),
}
OF_DIFFUSION = frozenset((*_GAUSSIAN, *UNUSED_CAPACITY))
_SIGNATURES: dict[str, tuple[int, tuple[str, ...]]] = {
    **{name: (0, tuple(f"{slot} " for slot in slots)) for name, slots in _GAUSSIAN.items()},
    **UNUSED_CAPACITY,
    **dict.fromkeys(("drift", "input", "state_variance", "environment", "eigenvalue", "count", "unknown"), (1, ())),
    **dict.fromkeys(("generator", "matrix", "eigenvector"), (2, ())),
    **dict.fromkeys(("mean_drift", *systems.NAMES), (0, ())),
    "pencil": (2, ("z",)),
    "determinant": (0, ("z",)),
}
_OF_THE_USERS_STATES = ("generator", "drift", "input", "state_variance", "environment", "mean_drift")
NAMES = frozenset((*vocabulary.NAMES, *_SIGNATURES))

Words = tuple[tuple[str, str], ...]


def read_call(key: str, parts: Sequence[str], keywords: Sequence[str]) -> tuple[tuple[str, ...], Words, list[str]]:
    """The slots, the words, and the text of the formula in each slot."""
    if key in vocabulary.NAMES:
        request = vocabulary.read_request(f"{key}({', '.join(parts)})")
        formulas = {"argument": request.argument} if request.argument is not None else {}
        formulas |= {name: value for name, value in request.options.items() if name in keywords}
        return (
            tuple(formulas),
            tuple(item for item in request.options.items() if item[0] not in keywords),
            [*formulas.values()],
        )
    options = [
        (match[1], match[2])
        for part in parts
        if (match := re.fullmatch(r"(mode|regime|replacing|of)\s*=\s*(.+)", part))
    ]
    count, slots = _SIGNATURES[key]
    if len(parts) - len(options) != count + len(slots):
        raise InputError(f"`{key}` takes {count + len(slots)} arguments, not {len(parts) - len(options)}.")
    return slots, (*(("", word) for word in parts[:count]), *options), list(parts[count : count + len(slots)])


def request_of(node: Quantity, arguments: Sequence[sp.Expr]) -> vocabulary.Request:
    given = {slot: value.xreplace({INFINITY: sp.oo}) for slot, value in zip(node.slots, arguments, strict=True)}
    return vocabulary.Request(node.key, given.pop("argument", None), {**dict(node.words), **given})


@lru_cache(maxsize=64)
def facts_of(model: Model) -> "Facts":
    return Facts(model)


class Facts:
    """The quantities of one model: in its symbols where there is a formula, and as balls where it has none left."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._formulas: dict[Quantity, sp.Expr | None] = {}

    @cached_property
    def derivation(self) -> Derived:
        model = self._model
        return DiffusionDerivation(model) if isinstance(model, DiffusionQueue) else ModulatedDerivation(self._modulated)

    @property
    def _modulated(self) -> ModulatedModel:
        if not isinstance(self._model, ModulatedModel):
            raise InputError("a model with diffusion input has no states.")
        return self._model

    def formula(self, node: Quantity) -> sp.Expr | None:
        """The quantity in closed form, if it has one."""
        has_level = node.key in vocabulary.NAMES and node.slots[:1] == ("argument",) and node.args[0] != x
        if has_level and any(isinstance(symbol, sp.Dummy) for symbol in node.args[0].free_symbols):
            whole = self.formula(node.func(x, *node.args[1:]))
            return None if whole is None else whole.subs(x, node.args[0])
        if node not in self._formulas:
            try:
                self._formulas[node] = self._formula(node)
            except UnsupportedError:
                self._formulas[node] = None
        return self._formulas[node]

    def _formula(self, node: Quantity) -> sp.Expr:
        if node.key in vocabulary.NAMES:
            if any(
                argument.free_symbols - {x, INFINITY, *self._model.symbols.values()} or argument.has(Quantity)
                for argument in node.args
            ):
                raise NoClosedFormError("its argument is not in the model's names")
            if self._model.floor != 0 and node.has(x):
                raise NoClosedFormError("this x is positive, and the level need not be")
            return self.derivation._answer(request_of(node, node.args), short=False)
        if getattr(self._model, "jumps", None) and node.key not in _OF_THE_USERS_STATES:
            raise InputError(f"`{node.key}` has no meaning in a model with jumps.")
        if node.key in _GAUSSIAN:
            return self._gaussian(node)
        if node.key in ("eigenvalue", "eigenvector"):
            return self._closed_eigenpair(node)
        if node.key in ("count", *systems.NAMES, *UNUSED_CAPACITY):
            raise NoClosedFormError("it is found at each point")
        return self._unknown(node) if node.key == "unknown" else self._of_the_rates(node)

    def _gaussian(self, node: Quantity) -> sp.Expr:
        if not isinstance(self.derivation, DiffusionDerivation):
            raise InputError(f"`{node.key}` needs a model with diffusion input.")
        if not self.derivation.model.symbolic.is_gaussian:
            raise InputError(f"`{node.key}` needs a constant `input_variance`.")
        variables = self.derivation.variables
        return substituted(
            self.derivation.formulas[node.key],
            dict(zip((variables[slot.strip()] for slot in node.slots), node.args, strict=True)),
        )

    def _segments(self, node: Quantity) -> list[Segment]:
        """One for each regime that the quantity may be of."""
        options, segments = dict(node.words), self._modulated.symbolic.layout.segments
        chosen = [segment for segment in segments if segment.mode == options.get("mode")]
        if not chosen:
            raise InputError(
                f"`{node.key}` needs `mode=normal` or `mode=congested` in a hysteresis model, and no mode elsewhere."
            )
        if "regime" in options:
            return [chosen[position(options["regime"], len(chosen))]]
        return chosen if len(getattr(self._model, "regimes", ())) > 1 else chosen[:1]

    def _segment(self, node: Quantity) -> Segment:
        segment, *others = self._segments(node)
        if others:
            raise _needs_a_regime(node)
        return segment

    def _of_the_rates(self, node: Quantity) -> sp.Expr:
        value, *others = (self._of_a_segment(node, segment) for segment in self._segments(node))
        if any(other != value for other in others):
            raise _needs_a_regime(node)
        if self._model.floor != 0 and value.has(x) and node.key not in _OF_THE_USERS_STATES[:-1]:
            raise InputError(f"`{node.key}` is not read where it depends on a level that has a floor.")
        return value

    def _of_a_segment(self, node: Quantity, segment: Segment) -> sp.Expr:
        words = [word for key, word in node.words if not key]
        dynamics, states = segment.dynamics, spectrum.all_states(segment)
        if node.key == "matrix":
            matrix = _companion(segment)
            return matrix[*(position(word, matrix.rows) for word in words)]
        at = tuple(state_index(word, self._modulated.states) for word in words)
        if node.key in ("pencil", "determinant"):
            value = spectrum.pencil(segment, states)[at] if at else spectrum.characteristic(segment, states)
            return value.subs(spectrum.z, node.args[0])
        if node.key in ("mean_drift", "environment"):
            closed = environment_classes(dynamics)[0]
            if not at:
                return mean_drift(dynamics, closed)
            shares = dict(zip(closed, environment_law(dynamics.generator, closed), strict=True))
            time = 1 - sp.Add(*(share for state, share in shares.items() if state in dynamics.phases))
            return sp.factor(shares.get(at[0], sp.S.Zero) / time)
        if node.key == "input" and dynamics.input is None:
            raise InputError("the model has no `input`.")
        vectors = {"drift": dynamics.drift, "input": dynamics.input or (), "state_variance": dynamics.variance}
        if node.key != "generator":
            return vectors[node.key][at[0]]
        known = len(self._modulated.states)
        own = {pair: rate for pair, rate in dynamics.generator.rates.items() if max(pair) < known}
        return (Generator(known, own) if dynamics.phases else dynamics.generator).matrix[at]

    def _unknown(self, node: Quantity) -> sp.Expr:
        derivation = self.derivation
        if not isinstance(derivation, ModulatedDerivation):
            raise InputError("only a hysteresis model has the 8d system.")
        system = derivation.system
        return derivation.solved_unknown(system.unknowns[position(node.words[0][1], len(system.unknowns))])

    def _closed_eigenpair(self, node: Quantity) -> sp.Expr:
        segment = self._segment(node)
        if node.key == "eigenvector" or len(segment.motions) > 3 or not self._model.has_values:
            raise NoClosedFormError("it is found at each point")
        glossary = Glossary(Letters(self._model.names.declarations))
        roots = spectrum.ClosedSpectrum(segment, spectrum.all_states(segment), glossary, sp.S.Zero).roots
        with working_precision(256):
            point = Point(self._model.names.values, glossary.values)
            ordered = sorted(
                (root.value for root in roots for _ in range(root.multiplicity)), key=lambda value: order(point(value))
            )
        return glossary.complete(ordered[position(node.words[0][1], len(ordered))])

    def ball(self, node: Quantity) -> acb:
        """An eigenpair, count or rank of a model whose parameters are all fixed."""
        if node.key in systems.NAMES:
            return acb(systems.size_or_rank(node, self._modulated))
        segment, words = self._segment(node), [word for key, word in node.words if not key]
        found = spectrum_of(segment, ctx.prec)
        if node.key == "count":
            return acb(found.count(words[0]))
        if node.key == "eigenvalue":
            return found.eigenvalue(words[0])
        return found.eigenvector(words[0], state_index(words[1], self._modulated.states))


def _needs_a_regime(node: Quantity) -> InputError:
    return InputError(f"`{node.key}` differs between the regimes. Say which is meant, as in `regime=1`.")


@lru_cache(maxsize=16)
def _companion(segment: Segment) -> sp.Matrix:
    return spectrum.companion(segment, spectrum.all_states(segment))


def measures_in(expression: sp.Expr) -> list[Quantity]:
    """The quantities that the solver gives, as against the facts of a model."""
    return [node for node in expression.atoms(Quantity) if node.key in vocabulary.NAMES]
