"""Displayed mathematics in a LaTeX document: aligned or side by side, broken to fit, and numbered only on demand."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from derive.render.breaking import PAGE, Piece, packed, pieces, width
from derive.render.printers import escaped
from derive.render.statements import Math, Side, Statement, as_latex

# A group of more lines than this may run over a page, so its number stands on its last line.
_KEPT_TOGETHER = 5
_GAP = 4.0
_COLUMN = r"&\qquad&"
# A table has no number beside it.
_FULL_LINE = 78.0
_SIZES = {r"\normalsize": 1.0, r"\small": 0.93, r"\footnotesize": 0.86, r"\scriptsize": 0.8}


@dataclass(frozen=True)
class Display:
    """`label` lets a `Reference` point here. With `is_list`, short statements share a line."""

    statements: Sequence[Statement]
    label: str = ""
    is_list: bool = False

    def latex(self, mark: str, is_numbered: bool) -> str:
        """`mark` is the comma or full stop that the sentence needs after it."""
        marks = [*[","] * (len(self.statements) - 1), mark]
        whole = [_on_one_line(statement) + end for statement, end in zip(self.statements, marks, strict=True)]
        label = rf"\label{{eq:{self.label}}}" if is_numbered else ""
        fitting = [width(formula) <= PAGE for formula in whole]
        if fitting == [True] or (self.is_list and any(fitting)):
            for index, (statement, end) in enumerate(zip(self.statements, marks, strict=True)):
                if not fitting[index]:
                    whole[index] = _block("aligned", _aligned([statement], [end]), "[b]")
            return _environment("gather", _side_by_side(whole, PAGE - _GAP if label else PAGE), label)
        lines = _aligned(self.statements, marks)
        return _environment("alignat" if any(_COLUMN in line for line in lines) else "align", lines, label)


@dataclass(frozen=True)
class Wide:
    """A table of formulas that cannot be broken, and is set in the largest type in which it fits."""

    table: Math
    width: float

    @staticmethod
    def room() -> float:
        return _FULL_LINE / min(_SIZES.values())

    def latex(self) -> str:
        size = next((size for size, scale in _SIZES.items() if self.width * scale <= _FULL_LINE), r"\tiny")
        spacing = r"\setlength{\arraycolsep}{0.2em}\renewcommand{\arraystretch}{1.45}"
        # Its width is an estimate, so any excess is shared between the two margins.
        table = rf"\makebox[\linewidth]{{${self.table.latex}$}}"
        return "\n".join([rf"\par\nopagebreak\medskip{{\centering{size}{spacing}", table, r"\par}\medskip\noindent"])


def _on_one_line(statement: Statement) -> str:
    remark = rf", \qquad {as_latex(statement.remark)}" if statement.remark != "" else ""
    return f"{as_latex(statement.left)} {statement.sign} {as_latex(statement.right)}{remark}"


def _side_by_side(formulas: Sequence[str], most: float) -> list[str]:
    """As few lines as will do, and those of about equal length."""

    def lines(room: float) -> list[str]:
        found, used = [formulas[0]], width(formulas[0])
        for formula in formulas[1:]:
            used += _GAP + width(formula)
            if used > room or "\n" in formula + found[-1]:
                found.append(formula)
                used = width(formula)
            else:
                found[-1] += rf" \qquad {formula}"
        return found

    fewest = len(lines(most))
    return next(found for tenths in range(5, 11) if len(found := lines(most * tenths / 10)) == fewest)


def _block(name: str, lines: Sequence[str], options: str = "", between: str = "") -> str:
    # The braces keep a line that opens with [ from being read as an argument of \\.
    body = f"{between} \\\\\n".join("{}" + line if line.startswith("[") else line for line in lines)
    return f"\\begin{{{name}}}{options}\n{body}\n\\end{{{name}}}"


def _environment(name: str, lines: Sequence[str], label: str) -> str:
    # The mark after cases belongs to their last row.
    lines = [re.sub(r" (\\end\{cases\})([,.])", r"\2 \1", line) for line in lines]
    columns = "{2}" if name == "alignat" else ""
    if len(lines) == 1:
        line = lines[0].replace(" &", " ", 1) if name == "align" else lines[0]
        return _block("equation", [line], label) if label else f"\\[\n{line}\n\\]"
    if not label:
        return _block(f"{name}*", lines, columns)
    if len(lines) <= _KEPT_TOGETHER:
        inner = {"align": "aligned", "alignat": "alignedat", "gather": "gathered"}[name]
        return _block("equation", [_block(inner, lines, columns)], label)
    return _block(name, [*lines[:-1], f"{lines[-1]} {label}"], columns, r" \notag")


def _pieces(side: Side) -> list[Piece]:
    if isinstance(side, str):
        return [rf"\text{{{escaped(word)}{' ' if rest else ''}}}" for word, rest in re.findall(r"(\S+)(\s*)", side)]
    if isinstance(side, sp.MatrixBase):
        return pieces(side.as_immutable())
    if isinstance(side, sp.Basic):
        return pieces(side)
    # Only a list is broken, and only at commas outside any braces.
    found = [""]
    for part in re.split("(?<=, )", side.latex):
        if found[-1].count("{") - found[-1].count(r"\{") == found[-1].count("}") - found[-1].count(r"\}"):
            found.append("")
        found[-1] += part
    return [side.latex] if r"\left" in side.latex or width(side.latex) < PAGE / 2 else list(filter(None, found))


def _aligned(statements: Sequence[Statement], marks: Sequence[str]) -> list[str]:
    """At the relations, with the remarks in a column if there is room. Long left sides are set flush left."""
    left, right, remark = (
        max(width(as_latex(getattr(statement, part))) for statement in statements)
        for part in ("left", "right", "remark")
    )
    if len(statements) > 1 and left + right + remark + 2 * _GAP <= PAGE + _GAP:
        return [_in_columns(statement, mark) for statement, mark in zip(statements, marks, strict=True)]
    is_flush, lines = left > PAGE / 4, []
    for statement, mark in zip(statements, marks, strict=True):
        first, *others = _pieces(statement.right) or [""]
        parts = [f"{statement.sign} {first}", *others]
        if statement.remark != "":
            first, *others = _pieces(statement.remark)
            parts = [*parts[:-1], f"{parts[-1]},", rf"\qquad {first}", *others]
        parts[-1] += mark
        first, *others = packed([*_pieces(statement.left), *parts], PAGE) if is_flush else packed(parts, PAGE - left)
        lines.append(f" &{first}" if is_flush else f"{as_latex(statement.left)} &{first}")
        lines += [f"&{line}" if line.startswith("{}=") else rf"&\quad {line}" for line in others]
    return lines


def _in_columns(statement: Statement, mark: str) -> str:
    remark = rf", {_COLUMN} {as_latex(statement.remark)}" if statement.remark != "" else ""
    return f"{as_latex(statement.left)} &{statement.sign} {as_latex(statement.right)}{remark}{mark}"
