"""Panels on which the Gauss points miss nothing that the rates do, close to an end or in a narrow peak."""

from collections import deque
from contextlib import suppress

import numpy as np
from flint import acb, arb
from numpy.polynomial import legendre

from derive.errors import UnsupportedError
from derive.formulas.enclose import Evaluator, evaluator, working_precision
from derive.formulas.names import x
from derive.process.generator import Array
from numeric.in_time.backward.panels import rule
from numeric.in_time.backward.ports import Ports

_MOST_HALVINGS, _MOST_PANELS = 20, 300
_SHARES = (np.arange(64) + 0.5) / 64


def _is_tame(formula: Evaluator, bottom: float, top: float) -> bool:
    """However narrow a peak is, it is huge off the real line."""
    width = top - bottom
    around = abs(formula(acb(arb(bottom + width / 2, 0.55 * width), arb(0, 0.2 * width)))).upper()
    along = max(abs(formula(arb(bottom + share * width))).upper() for share in (0.01, 0.5, 0.99))
    return bool(around < 100 * along + 1e-30 or along > 1e100)


def _hides_an_end(ports: Ports, bottom: float, top: float, share: float) -> bool:
    """Whether a state is far slower at an end than at the nearest Gauss point, a `share` of the width inside.

    Polynomials of any degree would then agree on reflecting it there.
    """
    for is_upper, end, other in ((False, bottom, top), (True, top, bottom)):
        is_singular = end == (ports.top if is_upper else ports.bottom) and ports.segment.singular_at[is_upper]
        if not is_singular and top - bottom > 1e-12 * top:
            levels = np.array([np.nextafter(end, other) if end else 1e-12 * other, end + share * (other - end)])
            _, drift, variance = ports.rates(levels)
            drift[:, ports.brownian] = variance[:, ports.brownian]
            if (4 * np.abs(drift[0]) < np.abs(drift[1])).any():
                return True
    return False


def first_mesh(ports: Ports, degree: int, centre: float) -> list[float]:
    """The edges. A rate of jumping that is negligible against s = `centre` may do anything."""
    own, size = rule(degree), len(ports.states)
    interpolation = legendre.legvander(2 * _SHARES - 1, degree - 1) @ own.to_series
    negligible = np.repeat([1e-14 * centre + 1e-30, 0, 0], size)
    formulas = []
    for formula in {one.as_coeff_Mul()[1] for one in ports.segment.dynamics.formulas if one.has(x)}:
        with suppress(UnsupportedError):
            formulas += [] if formula.is_polynomial(x) else [evaluator(formula)]

    def tabulated(levels: Array) -> Array:
        generator, drift, variance = ports.rates(levels)
        return np.hstack([generator.diagonal(axis1=1, axis2=2), drift, variance])

    def is_seen(bottom: float, top: float) -> bool:
        known, tried = (tabulated(bottom + (top - bottom) * at) for at in (own.points, _SHARES))
        is_close = np.abs(interpolation @ known - tried) <= 1e-7 * np.abs(tried).max(axis=0) + negligible
        return bool(is_close.all()) and all(_is_tame(formula, bottom, top) for formula in formulas)

    edges, waiting = [ports.bottom, ports.top], deque([(ports.bottom, ports.top, 0)])
    with working_precision(64):
        while waiting and len(edges) < _MOST_PANELS:
            bottom, top, halvings = waiting.popleft()
            is_halvable = halvings < _MOST_HALVINGS and top - bottom > 1e-9 * top
            if _hides_an_end(ports, bottom, top, own.points[0]) or (is_halvable and not is_seen(bottom, top)):
                edges.append(middle := (bottom + top) / 2)
                waiting += [(bottom, middle, halvings + 1), (middle, top, halvings + 1)]
    return sorted(edges)
