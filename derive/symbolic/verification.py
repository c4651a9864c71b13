"""Substituting a closed form back into its equations, before anyone sees it."""

from collections.abc import Iterable, Iterator, Sequence

import sympy as sp
from flint import arb
from sympy.core.function import AppliedUndef

from derive.errors import NoClosedFormError, UnsupportedError
from derive.formulas.calculus import derivative, substituted
from derive.formulas.enclose import working_precision
from derive.formulas.factoring import cancels_plainly
from derive.formulas.names import x
from derive.formulas.points import Point
from derive.formulas.profile import inside
from derive.measures import views
from derive.measures.pieces import Combination, Mass, Part
from derive.symbolic.constant.exponential_law import ExponentialLaw
from derive.symbolic.equations import adjoint
from derive.symbolic.equations.adjoint import Equations
from derive.symbolic.naming import Glossary
from derive.symbolic.samples import Sample
from derive.symbolic.varying.flux_law import FluxLaw

BITS = 1024


def require_zero(residuals: Iterable[tuple[str, sp.Expr]], point: Point) -> None:
    """Each residual must be a tight ball around zero. One that is not zero excludes it, however small it is."""
    for name, residual in residuals:
        value = point(residual)
        if not (value.contains(0) and value.rad() < arb(2) ** (-BITS // 4)):
            raise NoClosedFormError(f"the form that was found fails its {name}")


def _residuals(law: ExponentialLaw, sample: Sample) -> Iterator[tuple[str, sp.Expr]]:
    support, equations = law.support, law.equations()
    for segment in support.segments:
        level = inside(segment.lower.xreplace(sample), segment.upper.xreplace(sample))
        for state in map(int, support.states(segment)):
            yield "stationary equations", substituted(equations.interior(segment, state), {x: level})
            mass = law.mass(Mass(segment, {state: sp.S.One}, Part.BELOW), x)
            yield "integration", substituted(derivative(mass, x) - law.density_of(segment, state), {x: level})
    for junction in support.layout.junctions:
        for condition in support.equations(junction):
            yield from (("boundary conditions", equations.condition(condition, state)) for state in condition.states)
    yield "normalisation", Combination((views.time(support).total(),)).evaluate(law, None) - law.expected_mass


def verify_exponential(law: ExponentialLaw, samples: Sequence[Sample]) -> None:
    for sample in samples:
        with working_precision(BITS):
            point = Point(sample, law.glossary.values)
            require_zero(_residuals(law, sample), point)
            tails = [wave for segment, waves in law.waves.items() if segment.is_infinite for wave in waves]
            if not all(point(wave.rate).real < 0 for wave in tails):
                raise NoClosedFormError("which eigenvalues decay depends on the values of the parameters")
    law.samples = samples


def verify_flux(law: FluxLaw, samples: Sequence[Sample]) -> None:
    """The equations and conditions hold identically, or else at each sample."""
    for name, residual in _flux_residuals(law):
        named = _with_integrals_named(law.glossary, residual)
        if cancels_plainly(named) or _is_zero_at(samples, named):
            continue
        if (reduced := sp.cancel(named)) != 0 and not _is_zero_at(samples, reduced):
            raise NoClosedFormError(f"the form that was found fails its {name}")


def _is_zero_at(samples: Sequence[Sample], residual: sp.Expr) -> bool:
    if not samples or residual.has(AppliedUndef):
        return False
    try:
        for sample in samples:
            strangers = {symbol: sp.Rational(3, 7) for symbol in residual.free_symbols - sample.keys()}
            with working_precision(BITS):
                require_zero([("equations", residual)], Point({**sample, **strangers}))
    except UnsupportedError:
        return False
    return True


def _flux_residuals(law: FluxLaw) -> Iterator[tuple[str, sp.Expr]]:
    support, equations, states = law.support, Equations(law), range(law.support.layout.size)
    for segment in support.segments:
        for state in states:
            yield "stationary equations", equations.interior(segment, state) * law.total
        yield "level crossing", sum(adjoint.flux(*equations.local(segment, state)) for state in states) * law.total
    for junction in support.layout.junctions:
        if not any(
            end.stalls(state) or (state in end.singular and len(states) == 1)
            for end in junction.ends
            for state in states
        ):
            for condition in support.equations(junction):
                yield from (
                    ("boundary conditions", equations.condition(condition, s) * law.total) for s in condition.states
                )


def _with_integrals_named(glossary: Glossary, residual: sp.Expr) -> sp.Expr:
    """Derivatives of g are carried out; its values are unknowns, for which the residual must vanish too."""
    slopes = {function(x).diff(x): value.diff(x) for function, value in glossary.functions.items()}
    residual = glossary.complete(sp.expand_mul(residual).xreplace(slopes).xreplace(dict.fromkeys(glossary.values, 1)))
    integrals = residual.atoms(sp.Integral)
    return residual.xreplace({i: sp.S.Zero if i.limits[0][1] == i.limits[0][2] else sp.Dummy() for i in integrals})
