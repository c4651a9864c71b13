"""The places in a domain at which a claim may turn from true to false: where some expression changes sign."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Enum
from itertools import combinations
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.formulas.names import x
from derive.formulas.signs import assumed_sign
from derive.measures import vocabulary
from derive.models.base import Model, ModulatedModel
from derive.models.fluid import FluidQueue
from paper_checks.domain import requirements
from paper_checks.language.landmarks import landmarks
from paper_checks.language.nodes import INFINITY, At, Limit, Quantity, Slope, kink_gaps, quantity

_MOST_DRIFTS, _MOST_LEVELS, _MOST_SUMS, _MOST_ZEROS, _MOST_POLES = 8, 12, 8, 4, 4


class Kind(Enum):
    DRIFT = "a drift"
    LOAD = "a mean drift"
    BRANCH = "a min, max, abs or case, or a real parameter"
    LEVEL = "a level against a threshold, or against the start"
    ZERO = "a level against the zero of a drift that varies"
    SUM = "a sum under a power or a function, which may have a peak or a pole at its zero"
    POLE = "a divisor or an exponent, past whose zero an integral, a series or a transform may diverge"
    ATOM = "the chance of a quantile, against those at which it meets a boundary or a threshold"


class Frontier(NamedTuple):
    """`level` is where x is put, on either side."""

    gap: sp.Expr
    kind: Kind
    level: sp.Expr | None = None


def frontiers(sides: sp.Expr, model: Model, symbols: Sequence[sp.Symbol]) -> list[Frontier]:
    found = [Frontier(gap, Kind.BRANCH) for gap in (*unbound(sides, kink_gaps), *symbols)]
    if sides.has(Quantity):
        drifts = requirements.open_signs(requirements.drifts(model))
        found += [Frontier(drift, Kind.DRIFT) for drift in _some(drifts, _MOST_DRIFTS)]
        found += _of_varying_drifts(sides, model, symbols)
        rates = sp.Tuple(*(formula for dynamics in requirements.regimes(model) for formula in dynamics.formulas))
        found += [Frontier(gap, Kind.BRANCH) for gap in kink_gaps(rates)]
        gaps = gaps_to_levels(sides, model)
        found += [Frontier(gap, Kind.LEVEL) for gap in gaps if _is_open(gap, symbols)][:_MOST_LEVELS]
        found += [Frontier(gap, Kind.LEVEL) for gap in gaps_to_the_front(sides, model)]
    found += [Frontier(gap, Kind.LOAD) for gap in requirements.mean_drifts(model)]
    sums = [gap for gap in dict.fromkeys(unbound(sides, _inner_sums)) if not gap.has(Quantity)]
    found += [Frontier(gap, Kind.POLE) for gap in _poles(sides, sums) if _is_open(gap, symbols)][:_MOST_POLES]
    edges = dict.fromkeys(_edges_of_convergence(sides, model))
    found += [Frontier(gap, Kind.POLE) for gap in edges if _is_open(gap, symbols)][:_MOST_POLES]
    found += [Frontier(gap, Kind.ATOM) for gap in _gaps_to_atoms(sides, model)][:_MOST_LEVELS]
    found += [Frontier(gap, Kind.SUM) for gap in sorted(sums, key=sp.count_ops) if _is_open(gap, symbols)][:_MOST_SUMS]
    kept: dict[sp.Expr, Frontier] = {}
    for frontier in found:
        if _is_open(frontier.gap, symbols) and -frontier.gap not in kept:
            kept.setdefault(frontier.gap, frontier)
    return list(kept.values())


def _poles(sides: sp.Expr, sums: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Those of the sums that are divided by, if something in the claim can be infinite."""
    is_endless = any(sp.Tuple(*node.limits).has(INFINITY, sp.oo) for node in sides.atoms(sp.Integral, sp.Sum))
    if not (is_endless or any(node.key.endswith("transform") for node in sides.atoms(Quantity))):
        return []
    divisors = {node.base for node in sides.atoms(sp.Pow) if node.exp.is_negative}
    return sorted((gap for gap in sums if gap in divisors), key=sp.count_ops)


def _edges_of_convergence(sides: sp.Expr, model: Model) -> Iterator[sp.Expr]:
    """Where an integral may begin to diverge: by a power of its variable, at a pole of Γ, or against the tail."""
    for integral in sp.ordered(sides.atoms(sp.Integral)):
        body, variables = integral.function, integral.variables
        powers = (power for power in sp.ordered(body.atoms(sp.Pow)) if power.base.has(*variables))
        yield from (power.exp + 1 for power in powers)
        yield from (node.args[0] for node in sp.ordered(sides.atoms(sp.gamma)))
        has_tail = any(node.key in ("pdf", "tail") and "t" not in node.slots for node in body.atoms(Quantity))
        if has_tail and landmarks(model)[-1] == sp.oo and integral.limits[-1][2] in (INFINITY, sp.oo):
            for growth in (node for node in sp.ordered(body.atoms(sp.exp)) if not node.has(Quantity)):
                if not (rate := growth.args[0].diff(variables[-1])).is_nonpositive:
                    yield quantity("decay_rate", (), ())() - rate


def _gaps_to_atoms(sides: sp.Expr, model: Model) -> Iterator[sp.Expr]:
    """A quantile stays on an atom for a range of chances."""
    quantiles = (node for node in sp.ordered(sides.atoms(Quantity)) if node.key.endswith("quantile"))
    for node in quantiles if isinstance(model, ModulatedModel) else ():
        chance, *others = node.args
        cdf, atom = (quantity(node.key.replace("quantile", key), node.slots, node.words) for key in ("cdf", "atom"))
        floor, *marks = landmarks(model) if node.key == "quantile" else [sp.S.Zero]
        yield cdf(floor, *others) - chance
        for level in (mark for mark in marks if mark != sp.oo):
            yield cdf(level, *others) - atom(level, *others) - chance
            yield from [cdf(level, *others) - chance] if level != marks[-1] else []


def gaps_to_levels(sides: sp.Expr, model: Model, of_atoms: bool = False) -> list[sp.Expr]:
    """From each level that is named, or whose atom is, to the boundaries, the thresholds and the start."""
    named = unbound(sides, _levels_of_atoms if of_atoms else _levels)
    return [level - mark for level in dict.fromkeys(named) for mark in _marks(model)]


def gaps_to_the_front(sides: sp.Expr, model: Model) -> list[sp.Expr]:
    """From each inner level whose atom is asked for in time, to the mass that has not yet left the starting state.

    That mass is taken to keep a speed that it has in one regime.
    """
    if not isinstance(model, ModulatedModel) or model.start is None:
        return []
    start, speeds = model.start.level + model.floor, [speed for speed in _first_speeds(model) if not speed.has(x)]
    gaps = (level - start - speed * time for level, time in _atoms_in_time(sides, model) for speed in speeds)
    return [gap for gap in dict.fromkeys(gaps) if not gap.has(INFINITY)]


def may_miss_the_front(sides: sp.Expr, model: Model) -> bool:
    """Whether an atom is asked for in time that a front could pass, after it has turned or changed its speed."""
    if not isinstance(model, ModulatedModel) or model.start is None:
        return False
    regimes, speeds = requirements.regimes(model), _first_speeds(model)
    has_switch = isinstance(model, FluidQueue) and model.has_switch
    if not (has_switch or (speeds and (len(regimes) > 1 or regimes[0].varies))):
        return False
    start = model.start.level + model.floor
    return any(
        (level.free_symbols or time.free_symbols) and all(sp.expand(level - start - one * time) != 0 for one in speeds)
        for level, time in _atoms_in_time(sides, model)
        if level not in landmarks(model)
    )


def _first_speeds(model: ModulatedModel) -> list[sp.Expr]:
    """Of the starting states, in each regime in which they have no variance."""
    states, regimes = dict(model.start.chances if model.start else ()), requirements.regimes(model)
    return list(dict.fromkeys(one.drift[state] for one in regimes for state in states if one.variance[state] == 0))


def _atoms_in_time(sides: sp.Expr, model: Model) -> list[sp.Tuple]:
    """The level and the time of each, unless it lies on a boundary."""
    floor, *_, top = landmarks(model)

    def places(expression: sp.Expr) -> Iterator[sp.Tuple]:
        for node in sp.preorder_traversal(expression):
            given = dict(zip(node.slots, node.args, strict=True)) if isinstance(node, Quantity) else {}
            if "t" in given and node.key == "atom" and given["argument"] not in (floor, top):
                yield sp.Tuple(given["argument"], given["t"])

    return list(unbound(sides, places))


def _some(items: Sequence[sp.Expr], most: int) -> list[sp.Expr]:
    """The first and the last, and some in between."""
    return [items[index] for index in sorted({k * (len(items) - 1) // (most - 1) for k in range(most if items else 0)})]


def _of_varying_drifts(sides: sp.Expr, model: Model, symbols: Sequence[sp.Symbol]) -> list[Frontier]:
    """The law changes its form at each zero of a drift, and with the order of the zeros and the thresholds."""
    varying = (one for one in dict.fromkeys(requirements.drifts(model)) if one.has(x) and not one.has(AppliedUndef))
    drifts = _some([drift for drift in varying if assumed_sign(drift) is None], _MOST_ZEROS)

    def at(levels: Iterable[sp.Expr], kind: Kind) -> list[Frontier]:
        gaps = (
            drift.xreplace({x: level - model.floor})
            for level in levels
            if not level.has(sp.oo, INFINITY)
            for drift in drifts
        )
        return [Frontier(gap, kind) for gap in gaps if not gap.has(sp.zoo, sp.nan) and _is_open(gap, symbols)]

    zeros = [
        -drift.subs(x, 0) / drift.diff(x) for drift in drifts if drift.is_polynomial(x) and sp.degree(drift, x) == 1
    ]
    orders = [Frontier(sp.factor(a - b), Kind.LEVEL, (a + b) / 2) for a, b in combinations(zeros, 2)]
    orders = [one for one in orders if _is_open(one.gap, symbols)]
    named = at(dict.fromkeys(unbound(sides, _levels)), Kind.ZERO)
    return [*named[: 2 * _MOST_ZEROS], *[*orders, *at(_marks(model), Kind.LEVEL)][:_MOST_ZEROS]]


def _is_open(gap: sp.Expr, symbols: Sequence[sp.Symbol]) -> bool:
    if not gap.free_symbols <= set(symbols) or gap.has(sp.oo):
        return False
    if gap.has(Quantity, At, Slope, Limit, sp.Integral):
        return True
    return bool(gap.free_symbols) and (assumed_sign(gap) is None if sp.count_ops(gap) < 60 else not gap.is_positive)


def _marks(model: Model) -> list[sp.Expr]:
    starts = [model.start.level + model.floor] if isinstance(model, ModulatedModel) and model.start else []
    return [*landmarks(model), *starts]


def _levels(expression: sp.Expr) -> Iterator[sp.Expr]:
    for node in sp.preorder_traversal(expression):
        if (
            isinstance(node, Quantity)
            and node.key in vocabulary.NAMES
            and not node.key.endswith(("moment", "quantile"))
        ):
            given = dict(zip(node.slots, node.args, strict=True))
            yield from (given[slot] for slot in ("argument", "before") if slot in given)
        elif isinstance(node, Quantity) and node.key in ("generator", "drift", "input", "state_variance"):
            yield x


def _levels_of_atoms(expression: sp.Expr) -> Iterator[sp.Expr]:
    nodes = sp.preorder_traversal(expression)
    return (node.args[0] for node in nodes if isinstance(node, Quantity) and node.key == "atom")


def _inner_sums(expression: sp.Expr) -> Iterator[sp.Expr]:
    for node in sp.preorder_traversal(expression):
        if node.is_Pow or (isinstance(node, sp.Function) and not isinstance(node, Quantity)):
            yield from (argument for argument in node.args if argument.is_Add)
        if isinstance(node, sp.log):
            yield node.args[0] - 1


def unbound(expression: sp.Expr, parts: Callable[[sp.Expr], Iterator[sp.Expr]]) -> Iterator[sp.Expr]:
    """The parts of an expression, with each bound variable at the values that it is given or runs between."""
    ends: dict[sp.Symbol, list[sp.Expr]] = {}
    for node in sp.preorder_traversal(expression):
        if isinstance(node, At | Slope | Limit) and isinstance(node.args[1], sp.Dummy):
            ends.setdefault(node.args[1], []).extend([] if node.args[2].has(INFINITY) else [node.args[2]])
        for own, *limits in node.limits if isinstance(node, sp.Integral) else ():
            ends.setdefault(own, []).extend(limit for limit in limits if not limit.has(INFINITY))
    waiting = [(part, 0) for part in parts(expression)]
    while waiting:
        part, depth = waiting.pop(0)
        own = next((symbol for symbol in ends if symbol in part.free_symbols), None)
        if own is None or part.has(At, Slope):
            yield part
        elif depth < 4:
            waiting += [(part.xreplace({own: end}), depth + 1) for end in dict.fromkeys(ends[own]) if end != own]
