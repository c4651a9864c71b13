"""A claim in terms of unknown densities and atoms, of which only the forward equations are known.

Each derivative in time, of any order, is replaced by what those equations give for it. The time itself stays free.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, lru_cache
from itertools import product

import sympy as sp

from derive.errors import UnsupportedError
from derive.formulas.calculus import derivative, substituted
from derive.formulas.names import t, x
from derive.formulas.signs import assumed_sign
from derive.measures import vocabulary
from derive.models.base import Model, ModulatedModel
from derive.models.state_sets import state_set
from derive.process.conditions import Quantity as Term
from derive.process.conditions import behaviour, conditions
from derive.process.layout import Junction, Segment
from derive.symbolic.equations import adjoint
from derive.symbolic.varying import flux_form
from paper_checks.algebra.closed_forms import carried_out, explicit
from paper_checks.language.nodes import INFINITY, Binder, Limit, LimitFromBelow, Quantity

LINEAR_IN_THE_LAW = ("pdf", "atom", "cdf", "tail", "mean", "moment", "variance")

# The values between which each bound variable stays.
Ranges = Mapping[sp.Symbol, list[sp.Expr]]


class Unknown(sp.Function):  # type: ignore[misc]
    """A function of (level, time): a state's density or atom, differentiated so often in each."""

    is_real = True
    is_atom: bool
    state: int
    orders: tuple[int, int]

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        in_level, in_time = self.orders
        if argindex == 1:
            return sp.S.Zero if self.is_atom else unknown(False, self.state, in_level + 1, in_time)(*self.args)
        return unknown(self.is_atom, self.state, in_level, in_time + 1)(*self.args)


def unknown(is_atom: bool, state: int, in_level: int = 0, in_time: int = 0) -> type[Unknown]:
    return _unknown(is_atom, state, in_level, in_time)


@cache
def _unknown(is_atom: bool, state: int, in_level: int, in_time: int) -> type[Unknown]:
    name = f"{'atom' if is_atom else 'density'}_{state + 1}_{in_level}_{in_time}"
    return type(name, (Unknown,), {"is_atom": is_atom, "state": state, "orders": (in_level, in_time)})


@lru_cache(maxsize=1024)
def is_in_time(expression: sp.Expr) -> bool:
    return any("t" in node.slots for node in expression.atoms(Quantity))


class UnknownLaw:
    """`is_positive` says whether the domain makes an expression so."""

    def __init__(self, model: Model, is_positive: Callable[[sp.Expr], bool], in_time: bool) -> None:
        if not isinstance(model, ModulatedModel) or len(model.symbolic.layout.segments) > 1:
            raise UnsupportedError("the forward equations are used for a model with one regime only.")
        if model.floor != 0 or (in_time and model.symbolic.layout.phases):
            raise UnsupportedError("the forward equations are not used with a floor, or in time with jumps.")
        self._model, self._is_positive, self._in_time = model, is_positive, in_time
        self.layout = model.symbolic.layout
        (self._segment,), self._equations = self.layout.segments, adjoint.Equations(self)
        self.top = self.layout.buffer.xreplace({sp.oo: INFINITY})
        self.most_derivatives_in_time = 0

    def density_of(self, _segment: Segment, state: int) -> sp.Expr:
        return unknown(False, state)(x, t)

    def atom_of(self, junction: Junction, state: int) -> sp.Expr:
        can_rest = behaviour(junction, state).holds and state not in junction.restless
        return unknown(True, state)(junction.level, t) if can_rest else sp.S.Zero

    def rewritten(self, expression: sp.Expr) -> sp.Expr:
        found = self._rewritten(expression, {})
        if {node.args[1] for node in found.atoms(Unknown)} - {t}:
            raise UnsupportedError("it names the law at another time than t.")
        found = self._without_time_derivatives(found)
        self.require_smooth(found)
        return found

    def require_smooth(self, expression: sp.Expr) -> None:
        """Where a varying drift or variance vanishes, a density may be unbounded, and the equations do not hold."""
        dynamics = self._segment.dynamics
        leading = [drift if var == 0 else var for drift, var in zip(dynamics.drift, dynamics.variance, strict=True)]
        levels = {node.args[0] for node in expression.atoms(Unknown) if not node.is_atom} - {x, INFINITY}
        values = (substituted(rate, {x: level}) for rate in leading if rate.has(x) for level in levels)
        if any(assumed_sign(value) not in (1, -1) and sp.cancel(value) == 0 for value in values):
            raise UnsupportedError("it names a density where a drift or a variance vanishes.")

    def _rewritten(self, node: sp.Expr, ranges: Ranges) -> sp.Expr:
        if not node.has(Quantity, Binder):
            return node
        if isinstance(node, Quantity):
            return self._quantity(node, ranges)
        if isinstance(node, Binder):
            body, variable, value = node.args
            if variable in self._model.symbols.values() or variable.is_integer or value.has(Quantity):
                raise UnsupportedError("it varies a parameter.")
            ends = self._on_the_way(node) if isinstance(node, Limit) else _ends(value, ranges)
            found = carried_out(node.func(self._rewritten(body, {**ranges, variable: ends}), variable, value))
            if isinstance(node, Limit) and found.has(sp.nan, sp.zoo, sp.Piecewise):
                raise UnsupportedError("it takes a limit.")
            return found
        if isinstance(node, sp.Integral):
            for own, lower, upper in reversed(node.limits):
                ranges = {**ranges, own: [*_ends(lower, ranges), *_ends(upper, ranges)]}
        return node.func(*(self._rewritten(argument, ranges) for argument in node.args))

    def _on_the_way(self, limit: sp.Expr) -> list[sp.Expr]:
        """A limit at an end of the buffer, from inside, is a value of the smooth part of the law."""
        target, end = limit.args[2], self.top if isinstance(limit, LimitFromBelow) else sp.S.Zero
        if target != end or target == INFINITY or limit.args[1] == t:
            raise UnsupportedError("it takes a limit.")
        if any(node.function.has(limit.args[1]) for node in limit.args[0].atoms(sp.Integral, sp.Sum, sp.Product)):
            raise UnsupportedError("it takes a limit under an integral or a sum, which may diverge there.")
        divisors = (node.base for node in limit.args[0].atoms(sp.Pow) if not node.exp.is_positive)
        values = (substituted(base, {limit.args[1]: target}) for base in divisors if base.has(limit.args[1]))
        if any(value.has(Quantity) or assumed_sign(value) not in (1, -1) for value in values):
            raise UnsupportedError("it takes the limit of a quotient.")
        return [target, sp.S.One if self.top == INFINITY else self.top / 2]

    def _quantity(self, node: Quantity, ranges: Ranges) -> sp.Expr:
        given, words = dict(zip(node.slots, node.args, strict=True)), dict(node.words)
        if node.key not in LINEAR_IN_THE_LAW or ("t" in given) != self._in_time or words.keys() - {"state"}:
            is_explicit = node.key not in vocabulary.NAMES or (self._in_time and not self.layout.varies)
            formula = explicit(node, self._model) if is_explicit else None
            if formula is None:
                raise UnsupportedError(f"the forward equations say nothing of `{node.key}`.")
            return formula
        states = sorted(state_set(words["state"], self.layout.labels)) if words else range(len(self.layout.labels))
        argument = given.get("argument", sp.S.One)
        if node.key in ("mean", "moment"):
            value = self.moment(argument, states)
        elif node.key == "variance":
            value = self.moment(2) - self.moment(1) ** 2
        else:
            value = sp.Add(*(self._at_level(node.key, state, argument, ranges) for state in states))
        time = given.get("t", t)
        return value.replace(lambda part: isinstance(part, Unknown), lambda part: part.func(part.args[0], time))

    def mass(self, state: int, lower: sp.Expr, upper: sp.Expr, power: sp.Expr = sp.S.Zero) -> sp.Expr:
        own = sp.Dummy("s", positive=True)
        return sp.Integral(own**power * unknown(False, state)(own, t), (own, lower, upper)) if lower != upper else 0

    def moment(self, power: sp.Expr, states: Sequence[int] = ()) -> sp.Expr:
        if not sp.S(power).is_Integer:
            raise UnsupportedError("the order of the moment is not fixed.")
        states = states or range(len(self.layout.labels))
        atoms = (j.level**power * self.atom_of(j, state) for j in self.layout.junctions for state in states)
        return sp.Add(*atoms, *(self.mass(state, sp.S.Zero, self.top, power) for state in states))

    def _at_level(self, key: str, state: int, level: sp.Expr, ranges: Ranges) -> sp.Expr:
        ends, junctions = _ends(level, ranges), self.layout.junctions
        if key == "cdf" and ends == [INFINITY]:
            level, ends = self.top, [self.top]
        if level.has(Quantity) or not all(end in (0, self.top) or self._is_inside(end) for end in ends):
            raise UnsupportedError("a level in it is not known to lie in the buffer.")
        if key == "pdf":
            return unknown(False, state)(level, t)
        if key == "atom":
            here = next((junction for junction in junctions if ends == [junction.level]), None)
            if here is None:
                raise UnsupportedError("it names an atom inside the buffer.")
            return self.atom_of(here, state)
        full = self.atom_of(junctions[-1], state) if junctions[-1].above is None else sp.S.Zero
        is_full = ends == [self.top]
        if key == "tail":
            return self.mass(state, level, self.top) + (0 if is_full else full)
        return self.atom_of(junctions[0], state) + self.mass(state, sp.S.Zero, level) + (full if is_full else 0)

    def _is_inside(self, level: sp.Expr) -> bool:
        return self._is_positive(level) and (self.top == INFINITY or self._is_positive(self.top - level))

    def rate_of(self, expression: sp.Expr) -> sp.Expr:
        """The derivative in time."""
        return self._without_time_derivatives(derivative(expression, t))

    def _without_time_derivatives(self, expression: sp.Expr) -> sp.Expr:
        def eliminated(node: Unknown) -> sp.Expr:
            (in_level, in_time), level = node.orders, node.args[0]
            self.most_derivatives_in_time = max(self.most_derivatives_in_time, in_time)
            if node.is_atom:
                rate = self._balance(self.layout.junctions[self.layout.cells[level]], node.state)
            else:
                rate = self._equations.interior(self._segment, node.state)
            for _ in range(in_time - 1):
                rate = self.rate_of(rate)
            return rate if node.is_atom else substituted(derivative(rate, x, in_level), {x: level})

        return expression.replace(lambda node: isinstance(node, Unknown) and node.orders[1] > 0, eliminated)

    def _balance(self, junction: Junction, state: int) -> sp.Expr:
        """The net flow into the state's atom."""
        return next(
            self._equations.condition(condition, state)
            for condition in conditions(junction)
            if state in condition.states and any(term.quantity is Term.INFLOW for term in condition.terms)
        )

    def constraints(self) -> Iterator[sp.Expr]:
        """What is zero at every time: the conditions at the boundaries, with as many derivatives as the claim has."""
        for junction in self.layout.junctions:
            for condition, state in ((one, state) for one in conditions(junction) for state in one.states):
                is_flow = any(term.quantity is Term.INFLOW for term in condition.terms)
                if not (is_flow and self.atom_of(junction, state) != 0):
                    constraint = self._equations.condition(condition, state)
                    for _ in range(self.most_derivatives_in_time):
                        yield constraint
                        constraint = self.rate_of(constraint)
                    yield constraint

    def at_rest(self, expression: sp.Expr) -> Iterator[sp.Expr]:
        """What is zero in the stationary law, at the levels that an expression names."""
        states, bound = range(self.layout.size), {own for one in expression.atoms(sp.Integral) for own in one.variables}
        densities = [node for node in expression.atoms(Unknown) if not node.is_atom]
        ends = {end for one in expression.atoms(sp.Integral) if one.has(Unknown) for end in one.limits[0][1:]}
        levels = {node.args[0] for node in densities} | ends | {junction.level for junction in self.layout.junctions}
        levels = {level for level in levels if level.free_symbols.isdisjoint(bound)}
        for junction, state in product(self.layout.junctions, states):
            yield self._balance(junction, state)
        local = [self._equations.interior(self._segment, state) for state in states]
        local.append(sum(adjoint.flux(*self._equations.local(self._segment, state)) for state in states))
        for level in sorted(levels, key=sp.default_sort_key):
            orders = [node.orders[0] for node in densities if node.args[0] == level]
            for equation, order in product(local, range(max(orders, default=-1) + 1)):
                yield substituted(derivative(equation, x, order), {x: level})
            if ends and level != 0:
                yield from (self.rate_of(self.mass(state, sp.S.Zero, level)) for state in states)

    def with_no_net_flux(self, expression: sp.Expr) -> sp.Expr:
        """At rest the fluxes add up to zero at each level, which takes one state's density out of every integrand."""
        dynamics = self._segment.dynamics
        last = next((state for state, drift in enumerate(dynamics.drift) if assumed_sign(drift) in (1, -1)), None)
        if self._in_time or last is None or any(variance != 0 for variance in dynamics.variance):
            return expression
        others = (drift * unknown(False, state)(x, t) for state, drift in enumerate(dynamics.drift) if state != last)
        density = -sp.Add(*others) / dynamics.drift[last]
        bound = {own for integral in expression.atoms(sp.Integral) for own in integral.variables}
        inside = (node for node in expression.atoms(unknown(False, last)) if node.args[0] in bound)
        return expression.xreplace({node: density.subs(x, node.args[0]) for node in inside})

    def _dies_out(self, factor: sp.Expr, state: int) -> bool:
        """Whether this multiple of a density vanishes at infinity.

        With constant rates a density falls off faster than any power. With two varying ones, the flux vanishes in
        every model that is taken to be stable.
        """
        if not self.layout.varies:
            return bool(factor.is_polynomial(x))
        is_two_state = not self._in_time and flux_form.obstacle(self.layout) is None
        return is_two_state and not sp.cancel(factor / self._segment.dynamics.drift[state]).has(x)

    def by_parts(self, expression: sp.Expr) -> sp.Expr:
        """With no derivative of a density left under an integral, where that is linear in it."""

        def integrated(node: sp.Integral) -> sp.Expr:
            if len(node.limits) > 1:
                return node
            (own, lower, upper), integrand, outside = node.limits[0], node.function, sp.S.Zero
            while slopes := [one for one in integrand.atoms(Unknown) if one.orders[0] and one.args[0] == own]:
                slope = max(slopes, key=lambda one: (one.orders, one.state))
                name, lower_order = sp.Dummy(), unknown(False, slope.state, slope.orders[0] - 1)(own, t)
                factor = derivative(integrand.xreplace({slope: name}), name).xreplace({name: slope})
                if factor.has(Unknown) or (upper == INFINITY and not self._dies_out(factor.subs(own, x), slope.state)):
                    return node
                product_at = [0 if end == INFINITY else (factor * lower_order).subs(own, end) for end in (lower, upper)]
                outside += product_at[1] - product_at[0]
                integrand = integrand.xreplace({slope: sp.S.Zero}) - derivative(factor, own) * lower_order
            return outside + sp.Integral(integrand, (own, lower, upper))

        return expression.replace(lambda node: isinstance(node, sp.Integral), integrated)


def _ends(level: sp.Expr, ranges: Ranges) -> list[sp.Expr]:
    """The extremes of a level that is linear in the bound variables."""
    moving = sorted(level.free_symbols & ranges.keys(), key=sp.default_sort_key)
    if any(level.diff(own).free_symbols & ranges.keys() for own in moving):
        raise UnsupportedError("a level in it is not known to lie in the buffer.")
    return [level.xreplace(dict(zip(moving, ends, strict=True))) for ends in product(*(ranges[own] for own in moving))]
