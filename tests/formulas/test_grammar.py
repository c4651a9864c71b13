import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from derive.errors import FluidqError, InputError
from derive.formulas.grammar import Scope, parse
from derive.formulas.names import x
from derive.render.printers import latex, text

NAMES = ["alpha", "beta", "gamma", "lambda", "mu_1", "sigma_1", "rho", "nu", "c", "B", "N", "S", "Q", "E", "I"]
SYMBOLS = {name: sp.Symbol(name, positive=True) for name in NAMES}
SCOPE = Scope(SYMBOLS).with_variables(x)
alpha, beta, gamma, lam, mu, sigma, rho, nu, c, B, N, S, Q, E, IMAGINARY = SYMBOLS.values()
HALF = sp.S.Half


@pytest.mark.parametrize(
    ("formula", "meaning"),
    [
        ("0.8", sp.Rational(4, 5)),
        ("1e-3 + 3/4", sp.Rational(751, 1000)),
        ("2^3", 8),
        ("2**3^2", 512),
        ("-2^2", -4),
        ("2^-1", HALF),
        ("2(3)", 6),
        ("6/3/2", 1),
        ("1 - 2 - 3", -4),
        ("alpha(1 - rho)", alpha * (1 - rho)),
        ("N*S + Q - E*I + lambda*gamma", N * S + Q - E * IMAGINARY + lam * gamma),
        (r"\mu_1 + \mu_{1} + μ_1 + μ₁ + µ₁ + 𝜇₁", 6 * mu),
        ("σ₁² − 2×x⁻¹", sigma**2 - 2 / x),
        (r"\sigma^2_1 + \sigma^{2}_{1} + \sigma_1^2", 3 * sigma**2),
        (r"\frac12 \lambda (x+c)", lam * (x + c) / 2),
        (r"\frac\alpha\beta \cdot \tfrac{1}{x}", alpha / beta / x),
        (r"e^{-\lambda x} \exp\left\{-cB\right\}", sp.exp(-lam * x) * sp.exp(-c * B)),
        (r"\bigl(\gamma\,+ 1\bigr)\left[x\right]", (gamma + 1) * x),
        (r"\sqrt x + \sqrt[3]{c} + \ln 2", sp.sqrt(x) + sp.cbrt(c) + sp.log(2)),
        (r"\left|x - 1\right| + 2|c - 1|", abs(x - 1) + 2 * abs(c - 1)),
        ("min(x, 2, c) + max(1, x)", sp.Min(x, 2, c) + sp.Max(1, x)),
        ("1 - \rho + \beta + \frac{1}{2} + \alpha", 1 - rho + beta + HALF + alpha),
        ("αβ + √2", alpha * beta + sp.sqrt(2)),
    ],
)
def test_meaning(formula, meaning):
    assert parse(formula, SCOPE) == meaning


def test_a_declared_name_wins():
    e, pi = sp.symbols("e pi")
    assert parse("e^2 + pi", Scope({"e": e, "pi": pi})) == e**2 + pi


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("alpah", "Did you mean `alpha`"),
        ("1/2x", "may mean"),
        ("1½", "sum or a product"),
        ("|2|x|-3|", "two ways"),
        ("ln 2x", "unclear where"),
        ("2 3", "operator is missing"),
        ("1,5", "decimals with a point"),
        ("(1]", "closes no bracket"),
        ("(1", "never closed"),
        ("1 +", "ends too soon"),
        ("", "empty"),
        ("1/(x - x)", "not finite"),
        ("sqrt(-1)", "not a real"),
        ("exp(1, 2)", "one argument"),
        (r"\foo", "LaTeX command"),
        ("2\nu", "single quotes"),
        ("__import__('os').system('true')", "cannot read"),
        ("9^9^9^9", "past the limit"),
        ("1e999999999999999999999", "past the limit"),
        ("exp(exp(exp(9)))", "past the limit"),
        ("(1 + x)^99999", "past the limit"),
        ("exp(10^99*log(2))", "past the limit"),
        ("(" * 500 + "1" + ")" * 500, "nested"),
        ("x^" * 900 + "x", "nested"),
    ],
)
def test_refusal(formula, cause):
    with pytest.raises(InputError, match=cause):
        parse(formula, SCOPE)


def _extended(inner):
    return st.one_of(
        st.builds(sp.Add, inner, inner),
        st.builds(sp.Mul, inner, inner),
        st.builds(sp.Pow, inner, st.sampled_from([-1, 2, -3, HALF, sp.Rational(2, 3)])),
        st.builds(lambda value: sp.exp(-value), inner),
        st.builds(lambda value: sp.log(1 + value), inner),
        st.builds(lambda value: sp.Abs(value - x), inner).map(lambda value: value + 1),
        st.builds(sp.Min, inner, st.just(x)),
    )


EXPRESSIONS = st.recursive(
    st.sampled_from([*SYMBOLS.values(), x, sp.Integer(2), sp.Rational(3, 7), sp.pi]), _extended, max_leaves=6
)


@settings(max_examples=150)
@given(EXPRESSIONS, st.sampled_from([text, latex]))
def test_print_then_read_is_the_identity(expression, printer):
    point = {symbol: sp.Rational(k + 2, 11) for k, symbol in enumerate([*SYMBOLS.values(), x])}
    read = parse(printer(expression), SCOPE)
    assert read == expression or abs((read / expression).evalf(30, subs=point) - 1) < 1e-25


PIECES = [
    *"0123456789xce+-*/^_()[]{}|,. \\√²₁μ",
    "exp",
    "min",
    "sqrt",
    "log",
    r"\frac",
    r"\sqrt",
    r"\left",
    "alpha",
    "1e9",
]


@settings(max_examples=1500)
@given(st.one_of(st.text(max_size=12), st.lists(st.sampled_from(PIECES), max_size=10).map("".join)))
def test_no_text_raises_anything_but_our_own_error(formula):
    try:
        result = parse(formula, SCOPE)
    except FluidqError as error:
        assert str(error).startswith("in `")
    else:
        assert not result.has(sp.nan, sp.zoo, sp.I)
