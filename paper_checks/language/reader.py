"""From the text of a claim to SymPy, in the names of its model and its definitions."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import NamedTuple

import sympy as sp

from derive.errors import InputError, located, quoted, suggestion
from derive.formulas.grammar import CONSTANTS, FUNCTIONS, Scope, parse
from derive.formulas.lexer import UnknownNameError, with_euler_apart
from derive.formulas.names import GREEK_NAMES, canonical, plain, spelt, t, x
from derive.models.base import Model
from derive.models.entries import is_list
from derive.models.fluid import FluidQueue
from derive.models.parameters import read_entry
from paper_checks.language import matrices, quantities, rewriting, shadows
from paper_checks.language.as_calls import Known, Naming, as_calls
from paper_checks.language.definitions import INDEX_LETTERS, Definition, Definitions
from paper_checks.language.feedback import has_feedback
from paper_checks.language.functions import BUILT_IN, RANGES, UNBOUND, Call, derivative
from paper_checks.language.landmarks import atom_levels, landmarks
from paper_checks.language.long_run import require_settling
from paper_checks.language.nodes import INFINITY, KEYWORDS, NO_CASE, At, quantity
from paper_checks.language.parameters_as_variables import require_one_reading
from paper_checks.language.probability import Notation, has_an_event
from paper_checks.language.rates import WHOLE, Rates
from paper_checks.language.relations import Chain, chains

# The sign of a relation between two lists that must be equal in some order.
SAME_SET = "≃"
_MOST_PRIMES, _MOST_NESTED = 4, 20

Local = Mapping[str, sp.Expr]
_NEEDS_NOTATION = 'a probability needs its letters, as in notation = { level = "X", state = "J" }.'


class Relation(NamedTuple):
    left: sp.Expr
    sign: str
    right: sp.Expr

    @property
    def sides(self) -> sp.Tuple:
        return sp.Tuple(self.left, self.right)


@dataclass(frozen=True, eq=False)
class Context:
    """What the names in a claim mean. `withheld` are built-in ones, which a paper may use for something else."""

    definitions: Mapping[str, object] = field(default_factory=dict)
    variables: Mapping[str, sp.Symbol] = field(default_factory=dict)
    notation: Mapping[str, str] = field(default_factory=dict)
    withheld: Collection[str] = ()

    @property
    def _identity(self) -> object:
        return repr((self.definitions, self.notation, sorted(self.withheld))), *self.variables.items()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Context) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)


@lru_cache(maxsize=64)
def reader_for(model: Model, context: Context) -> "Reader":
    """Kept, so that the claims of one file have their definitions read once."""
    return Reader(model, context)


class Reader:
    def __init__(self, model: Model, context: Context) -> None:
        if isinstance(model, FluidQueue):
            model.require_count()
        self._model, self._context, self.states = model, context, len(getattr(model, "states", ()))
        self.values = {"inf": INFINITY, "x": x, "t": t, **model.names.scope.values, **context.variables}
        self._rates = Rates(model, self.values["x"])
        if model.floor != 0:
            self.values |= {name: self._rates.by_level(value) for name, value in model.names.abbreviations.items()}
        self.definitions = Definitions(context.definitions, self.states, model.symbols)
        for name, definition in self.definitions.implied.items():
            if name not in self.values and name not in model.names.functions:
                self.definitions.setdefault(name, definition)
        levels = atom_levels(model) if context.notation else []
        has_sources, is_fed_back = bool(getattr(model, "lumping", None)), bool(levels) and has_feedback(model)
        self._notation = Notation(context.notation, levels, self.names, has_sources, is_fed_back)
        self._read_before: dict[object, tuple[sp.Expr, list[sp.Dummy]]] = {}
        self._texts: dict[str, sp.Expr] = {}
        self._reading: list[object] = []
        # The letter of each shadow in the text that is being read, and so in the definitions that it uses.
        self._letters: dict[sp.Dummy, sp.Symbol] = {}

    @property
    def names(self) -> set[str]:
        """Those that the model and the claim give a meaning."""
        return {*self.values, *self.definitions, *self._model.names.functions}

    @property
    def limits(self) -> dict[str, Call]:
        """At the buffer's size, a limit is taken from inside unless it says otherwise."""

        def inwards(body: sp.Expr, variable: sp.Expr, target: sp.Expr) -> sp.Expr:
            if target == INFINITY:
                require_settling(self._model, body, variable)
            top = landmarks(self._model)[-1]
            is_top = target == top != sp.oo and variable not in self._model.symbols.values()
            return BUILT_IN["limit_below" if is_top else "limit"](body, variable, target)

        return {"limit": Call(3, inwards, True), **{name: BUILT_IN[name] for name in ("limit_above", "limit_below")}}

    def _in_a_variable(self, kind: str, body: sp.Expr, variable: sp.Expr, *ends: sp.Expr) -> sp.Expr:
        """`diff` moves a parameter itself, but not a definition's argument of the same name."""
        is_parameter = variable.is_Symbol and variable.name in self._model.names.declarations
        if is_parameter and (kind in RANGES or variable.is_Dummy):
            require_one_reading(self._model, body, variable)
        return BUILT_IN[kind](body, variable, *ends)

    def defined(self, name: str) -> sp.Expr:
        """A value, or a function's body at arguments of its own."""
        definition = self.definitions[name]
        states = {letter: 1 for letter in definition.arguments if letter in INDEX_LETTERS}
        return self._body(name, definition, states)[0]

    def _body(self, name: str, definition: Definition, states: Mapping[str, int]) -> tuple[sp.Expr, list[sp.Dummy]]:
        """An argument that names a state is put in before the text is read."""
        key = (name, *definition.arguments, *states.values())
        shadowed = (key, *self._letters)
        if key in self._reading or len(self._reading) > _MOST_NESTED:
            raise InputError(f"`{name}` is defined through itself.")
        if shadowed not in self._read_before:
            dummies = {argument: sp.Dummy(argument, real=True) for argument in definition.arguments}
            body = (
                rewriting.with_indices(definition.body, states) if isinstance(definition.body, str) else definition.body
            )
            self._reading.append(key)
            try:
                with located(f"definitions.{name}"):
                    self._read_before[shadowed] = self.expression(body, dummies), list(dummies.values())
            finally:
                self._reading.pop()
        return self._read_before[shadowed]

    def _applied(self, name: str, primes: int, *arguments: sp.Expr) -> sp.Expr:
        if name in self.definitions:
            definition = self.definitions.overloads.get((name, len(arguments)), self.definitions[name])
            written, given = str(definition.body), zip(definition.arguments, arguments, strict=False)
            states = {letter: int(value) for letter, value in given if letter in INDEX_LETTERS and value.is_Integer}
            body, dummies = self._body(name, definition, {letter: k for letter, k in states.items() if k >= 0})
        else:
            written, dummies = "", [sp.Dummy("x", real=True)]
            body = self._model.names.functions[name](*dummies)
        if len(dummies) != len(arguments):
            raise InputError(
                f"`{name}` takes {len(dummies)} argument{'' if len(dummies) == 1 else 's'}, not {len(arguments)}."
            )
        # With a time among its arguments, a prime is the derivative in the level.
        level = next((dummy for dummy in dummies if dummy.name not in ("t", *INDEX_LETTERS)), dummies[0])
        for dummy, argument in zip(dummies, arguments, strict=True):
            is_index = dummy.name in INDEX_LETTERS and rewriting.may_be_an_index(dummy.name, written)
            is_state = is_index and not body.has(dummy) and argument.is_Integer
            is_passed_on = argument == self.values.get(dummy.name) or (
                argument.is_Dummy and argument.name == dummy.name
            )
            is_moved = not (is_passed_on or is_state) or (primes and dummy == level)
            if is_moved and dummy.name in self._model.names.declarations:
                require_one_reading(self._model, body, dummy)
        for _ in range(primes):
            body = derivative(body, level)
        return body.xreplace(dict(zip(dummies, arguments, strict=True)))

    def _in_bold(self, name: str, read: Callable[..., sp.Expr], *arguments: sp.Expr) -> sp.Expr:
        if not (value := read(*arguments)).is_Matrix:
            raise InputError(f"`{name}` in bold has no meaning: the plain `{name}` is a number.")
        return value

    def _scope(
        self, text: str, values: dict[str, sp.Expr], local: Local
    ) -> tuple[dict[str, Call], dict[str, Callable[[], sp.Expr]]]:
        """The functions, and the values that are read when they are used."""
        hidden = {*values, *self.definitions, *self._context.withheld}
        counted = dict.fromkeys(RANGES, 4) | {"diff": 2}
        guarded = {kind: Call(count, partial(self._in_a_variable, kind), True) for kind, count in counted.items()}
        functions = {name: call for name, call in (BUILT_IN | self.limits | guarded).items() if name not in hidden}
        deferred: dict[str, Callable[[], sp.Expr]] = {
            name: partial(_unknown, name) for name in CONSTANTS if name in self._context.withheld and name not in values
        }
        if self.states > 1:
            ones = partial(sp.ImmutableMatrix.ones, self.states, 1)
            whole = {"ones": ones, "I": partial(sp.ImmutableMatrix.eye, self.states), "e_bold": ones}
            deferred |= {name: one for name, one in whole.items() if name not in hidden}
        arguments = dict.fromkeys(self._model.names.functions, ("x",))
        arguments |= {name: tuple(own) for name, (own, _) in self.definitions.items()}  # type: ignore[misc]
        counts = Counter(name for name, count in self.definitions.overloads if count)
        for name, own in arguments.items():
            for primes in range(_MOST_PRIMES + 1 if own and "prime" in text else 1) if name not in local else ():
                read = partial(self._applied, name, primes) if own else partial(self.defined, name)
                letter, _, rest = name.partition("_")
                in_bold = "_".join(filter(None, [letter, "bold", rest]))
                for spelling_of_it, function in ((in_bold, partial(self._in_bold, name, read)), (name, read)):
                    primed = f"{spelling_of_it}_prime{primes}" if primes else spelling_of_it
                    if spelling_of_it == name or ("bold" in text and in_bold not in arguments):
                        functions |= {primed: Call(None, function)} if own else {}
                        # Without its arguments, a function has those that it was defined with.
                        if all(argument in values for argument in own) and counts[name] < 2:
                            deferred[primed] = partial(function, *(values[argument] for argument in own))
        return functions, deferred

    def expression(self, given: object, local: Local | None = None) -> sp.Expr:
        if is_list(given):
            rows = given if all(map(is_list, given)) else [given]  # type: ignore[call-overload]
            return matrices.matrix([[self.expression(entry, local) for entry in row] for row in rows])  # type: ignore[attr-defined]
        if not isinstance(given, str):
            return read_entry(given, Scope())
        if local or self._letters:
            return self._parsed(given, local or {})
        if given not in self._texts:
            self._texts[given] = self._parsed(given, {})
        return self._texts[given]

    def _parsed(self, given: str, local: Local) -> sp.Expr:
        outer = self._letters
        try:
            return self._as_it_stands(given, {letter.name: shadow for shadow, letter in outer.items()} | dict(local))
        except shadows.NeedsAShadowError as error:
            if error.letter in outer.values():
                raise InputError(f"in {quoted(given.strip())}: give `{error.letter}` another letter here.") from None
            letter = error.letter
        with self.shadowing(letter) as shadow:
            return self._parsed(given, local).xreplace({shadow: letter})

    @contextmanager
    def shadowing(self, letter: sp.Symbol) -> Iterator[sp.Dummy]:
        """Meanwhile, the letter is read as a plain real number."""
        outer, shadow = self._letters, sp.Dummy(letter.name, real=True)
        self._letters = outer | {shadow: letter}
        try:
            yield shadow
        finally:
            self._letters = outer

    def _as_it_stands(self, given: str, local: Local) -> sp.Expr:
        values = {**self.values, **local}
        made: dict[str, sp.Expr | Call] = {"nocase": NO_CASE, "transposed": matrices.TRANSPOSED}
        made |= {} if "T" in self.names else {"T": matrices.TRANSPOSED}
        with located(f"in {quoted(given.strip())}"):
            text, unbound = self._rewritten(given, values, made, local)
        values |= unbound | {name: one for name, one in made.items() if not isinstance(one, Call)}
        functions, deferred = self._scope(text, values, local)
        parameters, one_reading = self._model.symbols.values(), partial(require_one_reading, self._model)
        for kind in shadows.BINDERS:
            if kind in functions and kind not in self.names:
                functions[kind] = shadows.with_shadows(kind, functions[kind], self._letters, parameters, one_reading)
        functions |= {name: one for name, one in made.items() if isinstance(one, Call)}
        try:
            # The thin space marks it as LaTeX, in which `ab` is a product, though this side may have no command in it.
            scope = Scope(values, functions, deferred, matrices.operation)
            result = parse(rf"\, {text}", scope, shown=given.strip())
        except UnknownNameError as error:
            raise self._unknown_name(error, given) if error.name else error from None
        except InputError:
            if not self._context.notation and has_an_event(given):
                raise InputError(f"in {quoted(given.strip())}: {_NEEDS_NOTATION}") from None
            raise
        for name, symbol in (*unbound.items(), ("T", matrices.TRANSPOSED)):
            if result.has(symbol):
                raise UnknownNameError(f"in {quoted(given.strip())}: `{name}` has no meaning where it stands.")
        return result

    def _unknown_name(self, error: UnknownNameError, given: str) -> UnknownNameError:
        """Without the names that only the rewriting uses."""
        name = re.sub(r"_prime\d", "", error.name)
        hint = suggestion(name, sorted({*self.names, *quantities.NAMES, *FUNCTIONS, *BUILT_IN}))
        is_useful = len(name.partition("_")[0]) > 2 and name not in GREEK_NAMES and hint.startswith("Did")
        hint = hint if is_useful else "It needs a meaning in the model, in [definitions] or in [variables]."
        if name != error.name and name in quantities.NAMES:
            advice = f"Write diff({name}(x), x), or give it a name under [definitions]."
            return UnknownNameError(f"in {quoted(given.strip())}: a prime is not read on {quoted(name)}. {advice}")
        if re.fullmatch(r"(?:[PEV]|Pr|Prob|[Vv]ar)(?:_(?:bb|sf|bold|cal))?", name):
            name, hint = name.partition("_")[0], "It is read only for the level and the state that [notation] names."
        return UnknownNameError(f"in {quoted(given.strip())}: unknown name {quoted(name)}. {hint}")

    def _rewritten(
        self, given: str, values: Local, made: dict[str, sp.Expr | Call], local: Local
    ) -> tuple[str, dict[str, sp.Expr]]:
        """The text as calls, and the variables that these bind. Names for quantities are added to `made`."""
        unbound: dict[str, sp.Expr] = {}

        def bind(variable: str) -> None:
            name = canonical(variable)
            if name not in values and name not in self.definitions:
                unbound[name] = sp.Symbol(UNBOUND + name, real=True)

        def whole(text: str) -> int | None:
            try:
                value = sp.Integer(text) if text.strip().isdecimal() else self.expression(text, local)
            except UnknownNameError:
                return None
            return int(value) if value.is_Integer else None

        def named(value: sp.Expr | Call) -> str:
            made[name := f"quantity{len(made)}"] = value
            return f" {name}"

        def logarithm(base: str) -> str:
            divisor = sp.log(self.expression(base, local))
            return named(Call(1, lambda value: sp.log(value) / divisor))

        def with_other_count(_at: str, parts: Sequence[str]) -> str:
            if len(parts) != 3 or not self._counts_sources(parts[1]):
                return f"at({', '.join(parts)})"
            return named(self._at_count(parts[0], parts[1], parts[2], local)) + " "

        def register(key: str, parts: Sequence[str]) -> str:
            if key in WHOLE and not parts:
                return named(self._rates.whole(key)) + " "
            slots, words, arguments = quantities.read_call(key, parts, KEYWORDS)
            node = quantity(key, slots, words)
            if arguments:
                return f"{named(Call(len(arguments), node))}({', '.join(arguments)})"
            return named(self._rates.with_its_level(node())) + " "

        taken = {name.partition("_")[0] for name in (*self.definitions, *self._model.names.functions)}
        taken |= {name[0] for name in values if re.match("[IJKY]_", name)}
        known = Known(
            names=self.names | local.keys(),
            function_letters=taken,
            withheld=self._context.withheld,
            marked=self.definitions.marked,
            parameters=self._model.names.declarations.keys(),
            states=self.states,
            all_states=self._context.notation.get("states"),
            notation=self._notation,
        )
        return as_calls(given, known, Naming(bind, whole, logarithm, with_other_count, register)), unbound

    def _counts_sources(self, name: str) -> bool:
        if not isinstance(self._model, FluidQueue):
            return False
        names = Scope({own: sp.Symbol(own) for own in self._model.names.declarations})
        counting = {*read_entry(self._model.composed.get("sources", 1), names).free_symbols, *self._model.names.pinned}
        return spelt(name) in {symbol.name for symbol in counting}

    def _at_count(self, body: str, name: str, given: str, local: Local) -> sp.Expr:
        """The number of sources sets the states, so the body is read again for the model that has that number."""
        count = self.expression(given, local)
        if not count.is_Integer:
            raise InputError(f"`{name}` counts the sources, so it can only be given a whole number.")
        other = reader_for(_with_count(self._model, name, count), self._context)
        return At(other.expression(body, local), sp.Symbol(spelt(name), integer=True), count)

    def chains(self, text: object) -> list[Chain]:
        return chains(with_euler_apart(plain(text)) if isinstance(text, str) else str(text))

    def relations(self, sides: Sequence[str | sp.Expr], signs: Sequence[str]) -> list[Relation]:
        """`a = b < c` is two, and a relation between matrices is one for each entry."""
        read = [self.expression(side) if isinstance(side, str) else side for side in sides]
        if "≠" in signs and any(side.is_Matrix for side in read):
            raise InputError("`≠` between rows or matrices does not say which entries differ. State it for one entry.")
        return [
            Relation(first, sign, second)
            for left, sign, right in zip(read, signs, read[1:], strict=False)
            for first, second in matrices.entry_pairs(left, right)
        ]

    def shadows(self, text: str) -> list[str]:
        """The quantities of fluidq that a text seems to name, but whose names have been given another meaning."""
        return sorted(name for name in quantities.NAMES & self.names if re.search(rf"(?<![\w\\]){name}(?!\w)", text))


@lru_cache(maxsize=64)
def _with_count(model: Model, name: str, count: sp.Expr) -> Model:
    return model.set(**{name: count})


def _unknown(name: str) -> sp.Expr:
    raise UnknownNameError(f"`{name}` may not be the constant here. Give it a meaning under [definitions].")
