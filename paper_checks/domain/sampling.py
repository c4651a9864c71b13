"""Seeded points of a domain: the model's own values, each side of each frontier, and many decades of each symbol."""

import math
import random
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache
from itertools import combinations, permutations, product
from typing import NamedTuple

import sympy as sp

from derive import limits
from derive.errors import FluidqError, UnsupportedError
from derive.formulas.calculus import substituted
from derive.formulas.names import t, x
from derive.models.base import ModulatedModel
from numeric.precision.arithmetic import ImpreciseError
from paper_checks.domain import requirements
from paper_checks.domain.domain import Domain, Functions, unspecified
from paper_checks.domain.frontiers import Frontier, Kind
from paper_checks.domain.walker import Values, Walker, rounded
from paper_checks.evaluation.comparison import Point
from paper_checks.language.nodes import LimitFromAbove, LimitFromBelow, Quantity, Slope

_TRIES = 12
_FEW, _MOST_NAMED = 5, 30
_ONE_SIDED = (LimitFromAbove, LimitFromBelow)


class Sample(NamedTuple):
    """A point, with what it takes to move it. `is_tie` marks one that lies exactly on a frontier."""

    point: Point
    walker: Walker
    values: Values
    is_tie: bool = False


class Reach(NamedTuple):
    """How many points are drawn, and over how many decades each way; and how near a frontier they come."""

    near: int
    wide: int
    decades: float
    extreme_parameters: float
    extreme_variables: float
    closest: float


FULL = Reach(near=4, wide=8, decades=3, extreme_parameters=6, extreme_variables=6, closest=1e-6)
# For a claim that needs quadrature, a transform in time or a slow solver.
COSTLY = Reach(near=0, wide=0, decades=0.8, extreme_parameters=0, extreme_variables=2, closest=0.03)
# For one whose numbers come in float64 only, and take seconds each.
ROUGH = Reach(near=0, wide=0, decades=0.5, extreme_parameters=0, extreme_variables=0, closest=0)


class Sampler:
    def __init__(self, domain: Domain, reach: Reach) -> None:
        self._domain, self._reach = domain, reach
        self._seen: set[object] = set()
        self._solves, self._misses = [0], 0
        self._drawn = cache(self._draw)
        self.obstacle = "no point meets the assumptions"

    def first(self) -> Iterator[Sample]:
        """The model's own values and two generic points, for each way of meeting the equalities."""
        for branch in range(len(self._domain.solutions)):
            yield from self._new(self._drawn("own", 0, branch))
            for index in range(2):
                yield from self._new(self._drawn(f"near {index}", 0.5, branch))

    def generic(self) -> Sample | None:
        """A point with no tie in it, which the model's own values may have."""
        return next(self._bases(0), None)

    def across(self) -> Iterator[Sample]:
        """On each side of each frontier, and on it."""
        for index, frontier in enumerate(self._domain.frontiers):
            found = []
            if frontier.kind is not Kind.SUM:
                # A long step from one zero of a drift could pass the next.
                distance = 0.1 if frontier.kind is Kind.ZERO else 0.4
                for side in (1, -1):
                    sample = self._beside(side * frontier.gap, distance, index)
                    found.append(self._at_level(sample, frontier.level) or sample)
                    yield from self._new(found[-1])
            if self._may_tie(frontier):
                found.append(self.onto(frontier.gap, index))
                yield from self._new(found[-1])
            for sample in filter(None, found if frontier.kind is Kind.DRIFT else ()):
                yield from self._on_the_thresholds(sample)
        edges = [(index, bound.gap) for index, bound in enumerate(self._domain.bounds) if bound.may_vanish]
        for count, (index, gap) in enumerate(edges, start=1):
            yield from self._new(on_an_edge := self.onto(gap, index))
            for _, other in edges[count:] if on_an_edge else ():
                yield from self._new(self.onto(other, index, on_an_edge))

    def coincidences(self, of_any_variables: bool) -> Iterator[Sample]:
        """Each whole variable, and each pair, at small numbers; at the numbers and the ratios that the claim names."""
        base, domain = self.generic(), self._domain
        if base is None or self._reach is ROUGH:
            return
        variables = [symbol for symbol in domain.variables if symbol in base.values]
        whole = [symbol for symbol in variables if symbol in domain.whole]
        numbers = sorted(map(abs, domain.sides.atoms(sp.Integer)))
        named = [number for number in numbers if _FEW < number <= _MOST_NAMED]
        changes = [{symbol: sp.Integer(count)} for symbol in whole for count in (*range(1, _FEW + 1), *named[:3])]
        for group in (whole, [symbol for symbol in variables if of_any_variables and symbol not in whole]):
            changes += [{second: base.values[first]} for first, second in combinations(group, 2)]
        factors = [number for number in dict.fromkeys(numbers) if 1 < number <= _FEW]
        changes += [{one: k * base.values[other]} for one, other in permutations(whole, 2) for k in factors]
        counts = list(product(map(sp.Integer, range(4)), repeat=2))
        changes += [dict(zip(pair, both, strict=True)) for pair in combinations(whole, 2) for both in counts]
        for change in changes:
            values = base.walker.inside(base.values | change, random.Random(0), variables)
            yield from self._new(self.admitted(base.walker, values, is_tie=True))

    def _on_the_thresholds(self, sample: Sample) -> Iterator[Sample]:
        """A threshold may hold an atom, or a jump of the density, in one pattern of signs only."""
        domain = self._domain
        has_atom = any(node.key == "atom" for node in domain.sides.atoms(Quantity))
        if len(requirements.regimes(domain.model)) < 2 or not (has_atom or domain.sides.has(*_ONE_SIDED)):
            return
        for frontier in domain.frontiers:
            if frontier.kind is Kind.LEVEL and self._may_tie(frontier):
                yield from self._new(self.onto(frontier.gap, 0, sample))

    def has_both_signs(self, gap: sp.Expr) -> bool:
        """As far as a search of the domain shows."""
        return all(self._beside(side * gap, 0.4, 0) for side in (1, -1))

    def further(self) -> Iterator[Sample]:
        reach, domain = self._reach, self._domain
        if reach is ROUGH:
            return
        for index in range(reach.wide):
            yield from self._new(self._drawn(f"wide {index}", reach.decades, index))
        yield from self._contrasts()
        for index in range(reach.near):
            yield from self._new(self._drawn(f"near {index + 2}", 0.7, index))
        for index, frontier in enumerate(domain.frontiers):
            distances = [reach.closest, 1 / reach.closest] if reach is FULL or frontier.kind is Kind.LOAD else []
            distances += [0.4] if frontier.kind is Kind.SUM and reach is FULL else []
            for distance in distances:
                for side in (1, -1):
                    yield from self._new(self._beside(side * frontier.gap, distance, index))
        for index, gap in enumerate(domain.positive if reach is FULL else ()):
            yield from self._new(self._beside(gap, reach.closest, index))
        for symbol in domain.symbols:
            decades = reach.extreme_variables if symbol in domain.variables else reach.extreme_parameters
            steps = range(-6, 7) if symbol in domain.variables and reach is FULL else (-6, 6)
            for step in steps if decades else ():
                yield from self._new(self._stretched(symbol, decades * step * abs(step) / 36))
        for base in (self._drawn("own", 0, 0), self.generic()) if t in domain.variables else ():
            yield from self._new(self._after_a_long_way(base))

    def _after_a_long_way(self, base: Sample | None) -> Sample | None:
        """A time by which a boundary or a threshold has been met, if the start is too far for the other points."""
        if base is None or t not in base.values or not isinstance(fixed := base.point.fixed_model, ModulatedModel):
            return None
        decades = math.log10(max(4 * _time_to_cross(fixed) / float(base.values[t]), 1))
        return self.moved(base, t, decades) if decades > self._reach.extreme_variables else None

    def _contrasts(self) -> Iterator[Sample]:
        """A few points among which each parameter is, at least once, far above each other one."""
        base = self.generic()
        movers = [symbol for symbol in self._domain.parameters if base and symbol in base.values]
        for bit, side in product(range(max(len(movers) - 1, min(len(movers), 1)).bit_length()), (1, -1)):
            assert base is not None
            values, own = dict(base.values), self._domain.model.names.values
            for index, symbol in enumerate(movers):
                decades = self._reach.decades * side * (-1) ** (index >> bit)
                centre = float((values | own)[symbol]) * random.Random(f"{bit} {symbol}").uniform(0.9, 1.1)
                values[symbol] = values[symbol] if symbol in self._domain.whole else rounded(centre * 10**decades)
            yield from self._new(self.admitted(base.walker, base.walker.inside(values, random.Random(bit))))

    def at_the_edge(self) -> Iterator[Sample]:
        """Far nearer to each bound than a float could place a point."""
        base = self.generic()
        for gap in self._domain.positive if base and self._reach is FULL else ():
            for offset in (sp.Rational(1, 10**12), sp.Rational(1, 10**24)):
                with suppress(UnsupportedError, ImpreciseError):
                    assert base is not None
                    values = base.walker.onto(base.values, gap, random.Random(0), offset)
                    yield from self._new(self.admitted(base.walker, values))

    def _may_tie(self, frontier: Frontier) -> bool:
        """On a threshold a density or a slope has no one value, and balls cannot place a quantile at an atom's edge."""
        sides = self._domain.sides
        is_local = needs_a_side(sides)
        if frontier.kind is Kind.ATOM:
            return False
        if any(node.key == "quantile" and frontier.gap.has(*node.free_symbols) for node in sides.atoms(Quantity)):
            return False
        is_a_sum = frontier.kind in (Kind.SUM, Kind.POLE)
        if not frontier.gap.free_symbols.isdisjoint(self._domain.variables) and not is_a_sum:
            return not is_local
        return self._reach is FULL and not (sides.has(Slope) and not is_a_sum)

    def _new(self, sample: Sample | None) -> Iterator[Sample]:
        key = sample and (*sample.point.values.items(), *sample.point.functions.items())
        if sample and key not in self._seen:
            self._seen.add(key)
            yield sample

    def admitted(self, walker: Walker, values: Values | None, is_tie: bool = False) -> Sample | None:
        try:
            point = None if values is None else walker.point(values)
        except (UnsupportedError, ImpreciseError) as error:
            self.obstacle = str(error) or self.obstacle
            return None
        return None if values is None or point is None else Sample(point, walker, values, is_tie)

    def _draw(self, seed: str, decades: float, branch: int = 0) -> Sample | None:
        """A symbol's draw depends on its name alone, so that claims about one model share their points."""
        domain, solutions = self._domain, self._domain.solutions
        is_empty = not solutions or any(domain.rules_out(one.gap) for one in domain.bounds if not one.may_vanish)
        # Once several whole searches have found nothing, the domain is taken to be empty.
        for attempt in range(0 if is_empty or (self._misses > 4 and not self._seen) else _TRIES):
            own_seed, spread = f"{seed} {attempt}", decades if attempt == 0 else max(decades * 0.8**attempt, 0.5)
            functions = {function: _formula(function, own_seed) for function in unspecified(domain.model)}
            walker = Walker(domain, solutions[branch % len(solutions)], functions, self._solves)
            draw = random.Random(own_seed)
            parameters = {s: self._parameter(s, own_seed, spread) for s in walker.free if s in domain.parameters}
            if (values := walker.inside(parameters, draw)) is None:
                continue
            scales = self._scales(values, functions)
            for symbol in walker.free[len(parameters) :]:
                values = {
                    **values,
                    symbol: self._number(symbol, own_seed, scales.get(symbol.name, 1), max(spread, 0.4)),
                }
            if sample := self.admitted(walker, walker.inside(values, draw)):
                return sample
        self._misses += 1
        return None

    def _parameter(self, symbol: sp.Symbol, seed: str, decades: float) -> sp.Expr:
        own = self._domain.model.names.values.get(symbol)
        if own is not None and decades == 0:
            return own
        return self._number(symbol, seed, 1 if own is None else abs(float(own)), max(decades, 0.3))

    def _number(self, symbol: sp.Symbol, seed: str, scale: float, decades: float) -> sp.Expr:
        """No two draws are equal or simply related, which a formula that confuses two symbols would need."""
        draw = random.Random(f"{seed} {symbol.name}")
        if symbol in self._domain.whole:
            return sp.Integer(draw.randint(1, 4 + int(3 * decades)))
        size = rounded(scale * 10 ** draw.uniform(-decades, decades))
        return size if symbol.is_positive or (not symbol.is_negative and draw.random() < 0.5) else -size

    def _scales(self, values: Values, functions: Functions) -> dict[str, float]:
        """The time between changes of state, and how far the level gets in it."""
        if not isinstance(self._domain.model, ModulatedModel) or len(values) < len(self._domain.parameters):
            return {}
        with suppress(FluidqError, TypeError, ZeroDivisionError, OverflowError):
            return _scales_of(self._domain.specific(values, functions).fixed_model)
        return {}

    def _bases(self, index: int) -> Iterator[Sample]:
        branches = max(1, len(self._domain.solutions))
        drawn = (self._drawn(f"near {number}", 0.5, (index + number) % branches) for number in range(3))
        return (sample for sample in drawn if sample)

    def _beside(self, gap: sp.Expr, distance: float, index: int) -> Sample | None:
        for number, base in enumerate(() if self._domain.rules_out(gap) else self._bases(index)):
            draw = random.Random(f"beside {number} {distance}")
            if sample := self.admitted(base.walker, base.walker.beside(base.values, gap, distance, draw)):
                return sample
        return None

    def _at_level(self, sample: Sample | None, level: sp.Expr | None) -> Sample | None:
        own = next((symbol for symbol in sample.values if symbol.name == x.name), None) if sample else None
        if sample is None or level is None or own is None:
            return None
        return self.admitted(sample.walker, {**sample.values, own: rounded(float(level.xreplace(sample.point.values)))})

    def onto(self, gap: sp.Expr, index: int = 0, base: Sample | None = None) -> Sample | None:
        if self._domain.fixes_the_sign_of(gap) and not self._domain.counts_from_zero(gap):
            return None
        base = base or next(self._bases(index), None)
        with suppress(UnsupportedError, ImpreciseError):
            return base and self.admitted(base.walker, base.walker.onto(base.values, gap, random.Random(0)), True)
        return None

    def _stretched(self, symbol: sp.Symbol, decades: float) -> Sample | None:
        base = self.generic()
        if base is None or symbol not in base.values:
            return None
        return self.moved(base, symbol, decades, may_adjust=True)

    def moved(
        self, sample: Sample, symbol: sp.Symbol, decades: float, may_adjust: bool = False, digits: int = 6
    ) -> Sample | None:
        """With one symbol multiplied by a power of ten. With `may_adjust`, others follow to stay in the domain."""
        size = float(sample.values[symbol]) * 10**decades
        if not 1e-60 < abs(size) < 1e60:
            return None
        largest = limits.MOMENT_ORDER if self._reach is FULL and symbol in self._domain.variables else 30
        is_whole = symbol in self._domain.whole
        value = sp.Integer(min(max(1, round(size)), largest)) if is_whole else rounded(size, digits)
        values: Values | None = {**sample.values, symbol: value}
        if may_adjust and values:
            frozen = self._domain.symbols if symbol in self._domain.variables else [symbol]
            values = sample.walker.inside(values, random.Random(symbol.name), frozen)
        return self.admitted(sample.walker, values)


@lru_cache(maxsize=256)
def _scales_of(fixed: ModulatedModel) -> dict[str, float]:
    layout = fixed.concrete.layout
    dynamics = layout.segments[-1].dynamics
    speed, noise, rate = (
        max((abs(float(substituted(entry, {x: sp.S.One}))) for entry in entries), default=0)
        for entries in (dynamics.drift, dynamics.variance, dynamics.generator.rates.values())
    )
    time = 1 / rate if rate else (noise / speed**2 if noise and speed else 1)
    length = float(layout.junctions[-1].level) or speed * time + (noise * time) ** 0.5
    return {"x": length or 1, "t": min(time, length / speed if speed else time)}


def _time_to_cross(fixed: ModulatedModel) -> float:
    """Roughly, from the start to the farthest boundary or threshold, at the slowest of the constant drifts."""
    layout = fixed.concrete.layout
    speeds = [abs(float(one)) for part in layout.segments for one in part.dynamics.drift if one.is_number and one != 0]
    if fixed.start is None or not speeds:
        return 0
    start = fixed.start.level.xreplace(fixed.names.values)
    return max(abs(float(junction.level - start)) for junction in layout.junctions) / min(speeds)


def needs_a_side(node: sp.Basic, integrated: frozenset[sp.Symbol] = frozenset()) -> bool:
    """Whether it has a density or a slope, other than in a limit that says from which side it is taken.

    An integral over the level of a stationary density has one value, wherever it ends.
    """
    if isinstance(node, _ONE_SIDED):
        return False
    if isinstance(node, sp.Integral):
        integrated = integrated.union(node.variables)
    is_density = isinstance(node, Quantity) and node.key.endswith("pdf")
    if is_density and ("t" in node.slots or integrated.isdisjoint(node.args[0].free_symbols)):
        return True
    return isinstance(node, Slope) or any(needs_a_side(part, integrated) for part in node.args)


def _formula(function: sp.FunctionClass, seed: str) -> sp.Expr:
    """One that rises, falls, or does both, between positive bounds."""
    draw = random.Random(f"{seed} {function.__name__}")
    floor, height = (rounded(10 ** draw.uniform(-0.4, 0.4), 3) for _ in range(2))
    first, second = draw.sample(range(1, 6), 2)
    shape = floor + height * draw.choice([x / (x + first), first / (x + first), second * x / (x + first) ** 2])
    is_negative = function(x).is_negative or (not function(x).is_positive and draw.random() < 0.5)
    return -shape if is_negative else shape
