"""A derivation is a list of named steps, each a few statements and notes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from textwrap import fill
from typing import TypeAlias

import sympy as sp

from derive.render.printers import escaped, latex, markdown, text

_RELATIONS = {"=": "=", "<": "<", ">": ">", "≠": r"\ne", "≤": r"\le", "≥": r"\ge", "∈": r"\in", ":": ":"}
_SIGNS = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥"}

# Mathematics, or words that stay words.
Side: TypeAlias = sp.Basic | str


def _as_text(side: Side) -> str:
    return "".join(char if char.isprintable() else " " for char in side) if isinstance(side, str) else text(side)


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


def aligned(statements: Sequence[Statement], environment: str = "aligned") -> str:
    # The braces keep a line that opens with [ from being read as an argument of \\.
    lines = " \\\\\n".join("{}" * line.startswith("[") + line for line in (s.latex for s in statements))
    return f"\\begin{{{environment}}}\n{lines}\n\\end{{{environment}}}"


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

    def as_document(self) -> str:
        """The step as a passage of a paper."""
        parts = [rf"\paragraph{{{escaped(self.name[:1].upper() + self.name[1:])}}}"]
        parts += [aligned(self.statements, "align*")] if self.statements else []
        parts += ["where", aligned(self.where, "align*")] if self.where else []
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
