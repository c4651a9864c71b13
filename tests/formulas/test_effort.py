import mpmath
import sympy as sp

from derive.formulas.effort import attempt


def test_work_that_is_cut_off_leaves_the_precision_as_it_was():
    def endless():
        mpmath.mp.prec = 999
        while True:
            mpmath.exp(1)

    before = mpmath.mp.prec
    assert attempt(endless, 1000) is None
    assert mpmath.mp.prec == before


def test_earlier_work_does_not_help_later_work():
    x = sp.Symbol("x", positive=True)

    def work():
        return len(sp.expand((x + sp.exp(x) + 1) ** 12).args)

    assert attempt(work) == 13 * 14 // 2
    # From SymPy's cache it would take a few dozen calls.
    assert attempt(work, 1000) is None


def test_what_was_cached_before_the_work_is_kept():
    x, y = sp.symbols("x y")
    before = x + y
    assert attempt(lambda: x + y) is not before
    assert x + y is before
