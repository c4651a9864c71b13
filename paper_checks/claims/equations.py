"""Claims about the equations themselves, in which densities and atoms are unknown functions."""

import random
from collections.abc import Callable
from functools import partial

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.errors import UnsupportedError
from derive.formulas.effort import attempt
from derive.formulas.linear import over_a_field
from derive.formulas.names import t, x
from derive.models.base import Model, ModulatedModel
from derive.models.entries import state_index
from derive.process.conditions import Quantity as Term
from derive.process.conditions import behaviour, conditions
from derive.process.layout import Junction, Layout, Segment
from derive.symbolic.equations import adjoint
from derive.symbolic.equations.adjoint import Equations
from paper_checks.claims.proof import CALLS, carried_out
from paper_checks.language.nodes import INFINITY, At, Limit, Quantity, Slope
from paper_checks.language.quantities import facts_of

_LOCAL = ("pdf", "atom", "cdf")


class _Unknowns:
    """Any densities, and any atoms where the process can rest."""

    def density_of(self, _segment: Segment, state: int) -> sp.Expr:
        return sp.Function(f"density{state + 1}")(x)

    def atom_of(self, junction: Junction, state: int) -> sp.Expr:
        is_free = behaviour(junction, state).holds
        return (
            sp.Symbol(f"atom{state + 1}{'full' if junction.below else 'empty'}", positive=True)
            if is_free
            else sp.S.Zero
        )


def _plain_layout(model: Model) -> Layout | None:
    is_plain = isinstance(model, ModulatedModel) and len(model.symbolic.layout.segments) == 1
    return model.symbolic.layout if is_plain else None  # type: ignore[attr-defined]


def is_about_change(expression: sp.Expr) -> bool:
    """Whether it differentiates in time a density, atom or distribution function at the free time t."""
    return any(
        isinstance(node, Slope)
        and node.args[1].name == "t"
        and any(q.key in _LOCAL and "t" in q.slots for q in node.atoms(Quantity))
        for node in sp.preorder_traversal(expression)
    )


def in_unknowns(expression: sp.Expr, model: Model, in_time: bool) -> sp.Expr:
    """With `in_time`, at t = 0 for a law that starts from the unknowns and moves as the forward equations say."""
    layout = _plain_layout(model)
    if layout is None:
        raise UnsupportedError("an equation in time can be checked only for a model with one regime.")
    (segment,), equations = layout.segments, Equations(_Unknowns())

    def atom(junction: Junction, state: int, time: sp.Expr) -> sp.Expr:
        balance = next(
            c for c in conditions(junction) if state in c.states and any(k.quantity is Term.INFLOW for k in c.terms)
        )
        return equations.atom(junction, state) + time * equations.condition(balance, state)

    def measure(node: Quantity) -> sp.Expr:
        given, words = dict(zip(node.slots, node.args, strict=True)), dict(node.words)
        if node.key not in _LOCAL or ("t" in given) != in_time or words.keys() - {"state"}:
            formula = None if node.key in _LOCAL or not words.keys() <= {""} else facts_of(model).formula(node)
            if formula is None:
                raise UnsupportedError(f"`{node.key}` cannot be part of an equation in time.")
            return formula
        level, time, total = given["argument"], given.get("t", 0), sp.S.Zero
        for state in [state_index(words["state"], layout.states)] if words else range(layout.size):
            density, own = (
                equations.local(segment, state)[0] + time * equations.interior(segment, state),
                sp.Dummy("x", real=True),
            )
            reached = [
                j
                for j in layout.junctions
                if j.level == level or (node.key == "cdf" and (j.level == 0 or level == INFINITY))
            ]
            total += density.subs(x, level) if node.key == "pdf" else sum(atom(j, state, time) for j in reached)
            total += (
                sp.Integral(density.subs(x, own), (own, 0, layout.buffer if level == INFINITY else level))
                if node.key == "cdf"
                else 0
            )
        return total

    def rewritten(node: sp.Expr) -> sp.Expr:
        if (
            isinstance(node, Limit)
            or (result := measure(node) if isinstance(node, Quantity) else carried_out(node)) is None
        ):
            raise UnsupportedError("a limit cannot be part of an equation in time.")
        return result

    return expression.replace(lambda node: isinstance(node, Quantity | At | Slope | Limit), rewritten).subs(t, 0)


def with_random_law(model: Model, draw: random.Random) -> Callable[[sp.Expr], sp.Expr]:
    """Puts in, for the unknowns, polynomials and numbers that meet the conditions which hold at every time."""
    layout = _plain_layout(model)
    assert layout is not None
    densities = {}
    for state in range(layout.size):
        zeros = sp.Mul(*(x - junction.level for junction in layout.junctions if state in junction.absorbing))
        densities[f"density{state + 1}"] = sp.Lambda(
            x, zeros * sum(sp.Rational(draw.randint(1, 99), 37) * x**k for k in range(4))
        )
    atoms = {
        _Unknowns().atom_of(j, state): sp.Rational(draw.randint(1, 99), 101)
        for j in layout.junctions
        for state in range(layout.size)
    }

    def put_in(expression: sp.Expr) -> sp.Expr:
        known = expression.replace(
            lambda n: isinstance(n, AppliedUndef) and n.name in densities, lambda n: densities[n.name](*n.args)
        )
        return known.xreplace({symbol: value for symbol, value in atoms.items() if symbol != 0})

    return put_in


def follows(difference: sp.Expr, model: Model) -> bool:
    """Whether a stationary claim is a linear combination of the derived equations, conditions and level crossing."""
    if not isinstance(model, ModulatedModel) or _plain_layout(model) is None:
        return False
    return bool(attempt(partial(_is_combination, difference, model), CALLS))


def _is_combination(difference: sp.Expr, model: ModulatedModel) -> bool:
    layout, equations = model.symbolic.layout, Equations(_Unknowns())
    (segment,), states = layout.segments, range(layout.size)
    if any(node.key == "cdf" for node in difference.atoms(Quantity)) or difference.has(sp.Integral):
        return False
    known = [equations.interior(segment, state) for state in states]
    known.append(sum(adjoint.flux(*equations.local(segment, state)) for state in states))
    known += [
        equations.condition(c, state)
        for junction in layout.junctions
        for c in conditions(junction)
        for state in c.states
    ]
    rows = sp.Matrix([sp.expand(row) for row in (*known, in_unknowns(difference, model, in_time=False))])
    kinds = (sp.Subs, sp.Derivative, AppliedUndef)
    names = {node: sp.Dummy() for node in rows.atoms(*kinds)}
    unknown = [name for node, name in names.items() if "density" in str(node)] + [
        s for s in rows.free_symbols if s.name.startswith("atom")
    ]
    rows = rows.xreplace(names)
    matrix = rows.jacobian(unknown).row_join(rows.xreplace(dict.fromkeys(unknown, sp.S.Zero)))
    return not matrix.has(*unknown) and over_a_field(matrix).rank() == over_a_field(matrix[:-1, :]).rank()
