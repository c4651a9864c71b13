"""A derivation is a list of named steps, each a few statements and notes."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from textwrap import fill
from typing import TypeAlias

import sympy as sp

from derive.render.breaking import PAGE, Piece, packed, pieces, width
from derive.render.printers import escaped, latex, markdown, printable, text

_RELATIONS = {"=": "=", "<": "<", ">": ">", "≠": r"\ne", "≤": r"\le", "≥": r"\ge", "∈": r"\in", ":": ":"}
_SIGNS = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥"}

# Mathematics, or words that stay words.
Side: TypeAlias = sp.Basic | str


def _as_text(side: Side) -> str:
    return printable(side) if isinstance(side, str) else text(side)


def _as_latex(side: Side) -> str:
    return rf"\text{{{escaped(side)}}}" if isinstance(side, str) else latex(side)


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
    def text(self) -> str:
        head = f"{_as_text(self.left)}{' ' * (self.relation != ':')}{self.relation} "
        body = _as_text(self.right).replace("\n", "\n" + " " * len(head))
        return head + body + (f"   [{_as_text(self.remark)}]" if self.remark != "" else "")

    @property
    def latex(self) -> str:
        remark = f" && {_as_latex(self.remark)}" if self.remark != "" else ""
        return f"{_as_latex(self.left)} &{_RELATIONS[self.relation]} {_as_latex(self.right)}{remark}"


def definitions(pairs: Iterable[tuple[sp.Expr, sp.Expr]]) -> list[Statement]:
    return [Statement(name, value) for name, value in pairs]


def _pieces(side: Side) -> list[Piece]:
    if isinstance(side, str):
        return [rf"\text{{{escaped(word)}{' ' * bool(rest)}}}" for word, rest in re.findall(r"(\S+)(\s*)", side)]
    return pieces(side)


def _numbered(statements: Sequence[Statement], labels: Iterator[str]) -> str:
    """An `align` environment in which long formulas are broken. Long left sides are set flush left."""
    widest = max(width(_as_latex(statement.left)) for statement in statements)
    is_flush, rows = widest > PAGE / 5, []
    for statement in statements:
        remark = [rf"\qquad {_as_latex(statement.remark)}"] * (statement.remark != "")
        if remark and width(remark[0]) > PAGE * 2 / 3:
            remark = [r"\qquad", *_pieces(statement.remark)]
        right = _pieces(statement.right) or [""]
        parts = [f"{_RELATIONS[statement.relation]} {right[0]}", *right[1:], *remark]
        first, *rest = packed([*_pieces(statement.left), *parts] if is_flush else parts, PAGE - widest * (not is_flush))
        lines = [
            f"{'' if is_flush else '{}' + _as_latex(statement.left)} &{first}",
            *(rf"&\quad {line}" for line in rest),
        ]
        rows.append(" \\notag \\\\\n".join(lines) + rf" \label{{{next(labels)}}}")
    return "\\begin{align}\n" + " \\\\\n".join(rows) + "\n\\end{align}"


def aligned(statements: Sequence[Statement]) -> str:
    # The braces keep a line that opens with [ from being read as an argument of \\.
    lines = " \\\\\n".join("{}" * line.startswith("[") + line for line in (s.latex for s in statements))
    return f"\\begin{{aligned}}\n{lines}\n\\end{{aligned}}"


@dataclass(frozen=True)
class Step:
    name: str
    statements: Sequence[Statement] = ()
    where: Sequence[Statement] = ()
    notes: Sequence[str] = ()

    @property
    def heading(self) -> str:
        return _as_text(self.name)

    @property
    def text(self) -> str:
        lines = [statement.text for statement in self.statements]
        lines += ["where", *(f"  {statement.text}".replace("\n", "\n  ") for statement in self.where)] * bool(
            self.where
        )
        return "\n".join([*lines, *(fill(_as_text(note), 110) for note in self.notes)])

    @property
    def latex(self) -> str:
        """The mathematics, for use inside a formula; the notes, if there is nothing else."""
        where = [Statement("where", "", ":"), *self.where] if self.where else []
        if not self.statements and not where:
            return _as_latex(" ".join(self.notes))
        return aligned([*self.statements, *where])

    def as_document(self, label: str) -> str:
        """The step as a passage of a paper. Its equations are labelled `label:1`, `label:2` and so on."""
        labels = (f"{label}:{number}" for number in count(1))
        parts = [rf"\paragraph{{{escaped(self.name[:1].upper() + self.name[1:])}}}"]
        parts += [_numbered(self.statements, labels)] if self.statements else []
        parts += ["where", _numbered(self.where, labels)] if self.where else []
        return "\n".join([*parts, *map(escaped, self.notes)])

    def as_math(self) -> str:
        return f"$$\n{self.latex}\n$$"

    def as_markdown(self) -> str:
        mathematics = [self.as_math()] if self.statements else []
        return "\n\n".join([f"**{markdown(self.name)}**", *mathematics, *map(markdown, self.notes)])

    def _repr_latex_(self) -> str:
        return self.as_math()

    def __str__(self) -> str:
        return self.text
