"""Names in formulas. `mu_1`, `\\mu_1`, `\\mu_{1}`, `μ_1` and `μ₁` are all spelt `mu_1` inside."""

import re
import unicodedata
from functools import lru_cache

import sympy as sp

from derive.errors import InputError, quoted

x = sp.Symbol("x", positive=True)
# The level as a model with a floor writes it, before that is counted from the floor.
signed_x = sp.Symbol("x", real=True)
LEVELS = (x, signed_x)
t = sp.Symbol("t", positive=True)

_LOWER = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon"
_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", f"{_LOWER} phi chi psi omega {_UPPER}".split(), strict=True))
GREEK_NAMES = frozenset(GREEK.values())

_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉ₐₑₒₓₕₖₗₘₙₚₛₜᵢⱼ", "0123456789aeoxhklmnpstij")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾ⁿˣ", "0123456789+-()nx")
_SIGNS = str.maketrans({**dict.fromkeys("−–‒‐‑", "-"), **dict.fromkeys("×·⋅∗∙", "*"), **dict.fromkeys("÷∕⁄", "/")})
_INVISIBLE = str.maketrans(dict.fromkeys("\u200b\u2061\u2062\ufeff", " "))
# TOML and Python read the start of \rho, \beta, \theta, \frac and \alpha as a control character.
_SWALLOWED = {
    "\r": ("r", "ho|ight"),
    "\b": ("b", ""),
    "\t": ("t", "heta|au|imes|frac|ext"),
    "\f": ("f", ""),
    "\a": ("a", ""),
    "\v": ("v", ""),
}


def _run(table: dict[int, int]) -> str:
    return "[" + "".join(map(chr, table)) + "]+"


def _plain_character(char: str) -> str:
    if char.isascii():
        return char
    folded = unicodedata.normalize("NFKC", char)
    if "⁄" in folded:
        return f"({folded.replace('⁄', '/')})"
    # Only letters are folded: NFKC would turn any other raised or lowered digit into an ordinary one.
    return folded if unicodedata.category(char) in ("Ll", "Lu", "Zs") else char


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """`text` with pasted Unicode and swallowed backslashes spelt the way the lexer reads them."""
    for control, (letter, rest) in _SWALLOWED.items():
        text = re.sub(f"{control}(?={rest})", rf"\\{letter}", text)
    if re.search(r"\nu(?![A-Za-z])", text):
        raise InputError(r"`\nu` in double quotes reads as a new line and `u`. Put the formula in single quotes.")
    text = re.sub(_run(_SUPERSCRIPTS), lambda run: f"^({run[0].translate(_SUPERSCRIPTS)})", text)
    text = re.sub(_run(_SUBSCRIPTS), lambda run: f"_{run[0].translate(_SUBSCRIPTS)} ", text)
    text = "".join(map(_plain_character, text)).translate(_SIGNS).translate(_INVISIBLE)
    return re.sub(r"\\var(?=epsilon|phi|theta|rho|sigma|pi)", r"\\", text)


@lru_cache(maxsize=4096)
def spelt(name: str) -> str:
    """The inner spelling of a name that `plain` has been through."""
    bare = re.sub(r"\\(?:text|mathrm|mathit|rm)(?![A-Za-z])|[\\{},\s]", "", name)
    return "".join(GREEK.get(char, char) for char in bare)


def canonical(name: object) -> str:
    """The inner spelling of a name that a user declares."""
    text = plain(name).strip() if isinstance(name, str) else ""
    if " " in text or not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", spelt(text)):
        raise InputError(f"{quoted(name)} cannot be a name. Use letters and digits, with `_` before a subscript.")
    return spelt(text)
