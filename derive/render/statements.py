"""Formulas and relations, each of which prints as plain text and as LaTeX."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp

from derive.formulas.signs import assumed_sign
from derive.render.ordering import is_negated, with_signs_in_front
from derive.render.printers import escaped, inline_latex, latex, printable, text, without_idle_braces

_SIGNS = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥"}
_MIRRORED = {"<": ">", ">": "<", "≤": "≥", "≥": "≤"}
_IN_LATEX = {
    "≠": r"\neq",
    "≤": r"\leq",
    "≥": r"\geq",
    "∈": r"\in",
    "∞": r"\infty",
    "∧": r"\wedge",
    "∫": r"\int",
    "→": r"\to",
    "×": r"\times",
    "±": r"\pm",
    "…": r"\dots",
    "|": r"\mid",
    "⟨": r"\{",
    "⟩": r"\}",
    "ℙ": r"\mathbb{P}",
    "𝔼": r"\mathbb{E}",
    "ᵀ": r"^{\top}",
    "·": r"\,",
    "␣": r"\quad",
}
_IN_TEXT = str.maketrans(
    {"⟨": "{", "⟩": "}", "{": "(", "}": ")", "ℙ": "P", "𝔼": "E", "ᵀ": "^T", "·": " ", "␣": " ", "∞": "inf"}
)
_OPERATORS = re.compile(r"\b(diag|Var|Cov|Re|det|tr|log)\b")


@dataclass(frozen=True)
class Math:
    """Notation that is no SymPy expression, such as 𝔼[X]."""

    text: str
    latex: str


# Mathematics, or words that stay words.
Side: TypeAlias = sp.Basic | Math | str


def as_text(side: Side) -> str:
    if isinstance(side, Math):
        return side.text
    return printable(side) if isinstance(side, str) else text(side)


def as_latex(side: Side, is_inline: bool = False) -> str:
    if isinstance(side, Math):
        return side.latex
    if isinstance(side, str):
        return rf"\text{{{escaped(side)}}}"
    return inline_latex(side) if is_inline else latex(side)


def math(template: str, *sides: Side | int) -> Math:
    """`math("ℙ(# > #)", X, x)`. The template is ours, never a user's. It has ⟨ ⟩ for braces, and · and ␣ for spaces."""
    values = [sp.Integer(side) if isinstance(side, int) else side for side in sides]
    plain, source = "", ""
    for piece, value in zip(template.split("#"), [*values, None], strict=True):
        plain += piece.translate(_IN_TEXT)
        source += "".join(map(_in_latex, _OPERATORS.sub(r"\\operatorname{\1}", piece)))
        if value is not None:
            plain, source = plain + as_text(value), source + as_latex(value, is_inline=True)
    return Math(re.sub(", +", ", ", plain), without_idle_braces(re.sub(r" +(?=[ ,)\]])", "", source).strip()))


def _in_latex(char: str) -> str:
    command = _IN_LATEX.get(char, char)
    return f"{command} " if len(command) > 1 and command[-1].isalpha() else command


def listing(sides: Sequence[Side | int], around: str = "#") -> Math:
    """The sides with commas between them, at the place of `#` in `around`."""
    return math(around.replace("#", ", ".join("#" * len(sides))), *sides)


@dataclass(frozen=True)
class Statement:
    left: Side
    right: Side
    relation: str = "="
    remark: Side = ""

    @classmethod
    def of(cls, relation: sp.Basic, remark: Side = "") -> "Statement":
        return cls(relation.lhs, relation.rhs, _SIGNS.get(relation.rel_op, relation.rel_op), remark)

    @property
    def sign(self) -> str:
        return _IN_LATEX.get(self.relation, self.relation)

    @property
    def text(self) -> str:
        head = as_text(self.left) + (": " if self.relation == ":" else f" {self.relation} ")
        body = as_text(self.right).replace("\n", "\n" + " " * len(head))
        return head + body + (f"   [{as_text(self.remark)}]" if self.remark != "" else "")

    @property
    def latex(self) -> str:
        """As a row of `aligned`."""
        remark = f" && {as_latex(self.remark)}" if self.remark != "" else ""
        return f"{as_latex(self.left)} &{self.sign} {as_latex(self.right)}{remark}"

    @property
    def inline(self) -> Math:
        return math(f"# {self.relation} #", self.left, self.right)


def definitions(pairs: Iterable[tuple[sp.Expr, sp.Expr]]) -> list[Statement]:
    return [Statement(name, value) for name, value in pairs]


def balanced(expression: sp.Expr, relation: str = "=", remark: Side = "") -> Statement:
    """`expression` against zero, with its negative terms moved to the other side."""
    terms = sp.Add.make_args(with_signs_in_front(expression))
    left = sp.Add(*(term for term in terms if not is_negated(term)))
    right = sp.Add(*(-term for term in terms if is_negated(term)))
    if left == 0 or (left.is_number and not right.is_number):
        return Statement(right, left, _MIRRORED.get(relation, relation), remark)
    return Statement(left, right, relation, remark)


def assumption(relation: sp.Basic) -> Statement:
    """A condition on the parameters as an author states it: r > c, and βr < c(α + β) for a negative mean drift."""
    given = Statement.of(relation)
    if relation.rhs != 0:
        return given
    sign, undecided = 1, []
    whole = sp.factor(relation.lhs)
    for factor in sp.Mul.make_args(sp.numer(whole) if given.relation == "≠" else whole):
        if known := assumed_sign(factor):
            sign *= known
        else:
            undecided.append(factor)
    if len(undecided) != 1:
        return given
    found = balanced(undecided[0], given.relation if sign > 0 else _MIRRORED.get(given.relation, given.relation))
    return Statement(sp.factor_terms(found.left), sp.factor_terms(found.right), found.relation)
