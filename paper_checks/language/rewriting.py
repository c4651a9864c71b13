"""Tools for rewriting a paper's notation, as text, into function calls that the formula grammar reads."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

from derive import limits
from derive.errors import InputError, quoted

RELATIONS = {
    **dict.fromkeys([":=", r"\coloneqq", r"\triangleq", r"\doteq", "≔"], "≔"),
    **dict.fromkeys(["=:", r"\eqqcolon"], "≕"),
    **dict.fromkeys([r"\to", r"\rightarrow", r"\longrightarrow", r"\downarrow", r"\searrow", "->", "→", "↓"], "→"),
    **dict.fromkeys([r"\uparrow", r"\nearrow", "↑"], "↑"),
    **dict.fromkeys([r"\sim", "∼"], "∼"),
    **dict.fromkeys([r"\approx", r"\simeq", "≈"], "≈"),
    **dict.fromkeys([r"\in", "∈"], "∈"),
    **dict.fromkeys([r"\leqslant", r"\leq", r"\le", "<=", "≤", "⩽"], "≤"),
    **dict.fromkeys([r"\geqslant", r"\geq", r"\ge", ">=", "≥", "⩾"], "≥"),
    **dict.fromkeys([r"\neq", r"\ne", r"\not=", "!=", "≠"], "≠"),
    **dict.fromkeys([r"\equiv", "==", "="], "="),
    **dict.fromkeys([r"\lt", "<"], "<"),
    **dict.fromkeys([r"\gt", ">"], ">"),
}
RELATION = "|".join(re.escape(sign) + ("(?![A-Za-z])" if sign[-1].isalpha() else "") for sign in RELATIONS)
_SIZING = (
    r"\\(?:left|right)\.|\\(?:left|right|[bB]igg?[lr]?|middle|limits|nolimits|nonumber|notag|displaystyle|textstyle)(?![A-Za-z])"
    r"|\\(?:begin|end)\{(?:equation|align|aligned|gather|gathered|multline|split|eqnarray|displaymath)\*?\}"
    r"|\\(?:tag\*?|label)\{[^{}]*\}"
)


def without_sizing(text: str) -> str:
    """Without what only sizes or numbers a formula, and with one spelling for braces, integrals, sums and infinity."""
    text = re.sub(r"\\(?:stackrel|overset)\s*\{[^=]{0,30}(?:def|Delta|triangle)[^=]{0,9}\}\s*\{?=\}?", ":=", text)
    # A set of two members must not become an interval when its braces become brackets.
    text = re.sub(r"(\\in|∈)\s*(?:\\left)?\\\{", r"\1 set\\{", text)
    text = re.sub(r"\\([lr])brace(?![A-Za-z])", lambda brace: "(" if brace[1] == "l" else ")", text)
    text = re.sub(r"(?<!\\)\\([{}])", lambda brace: "(" if brace[1] == "{" else ")", re.sub(_SIZING, " ", text))
    return re.sub(r"\\infty|∞", "{inf}", text.replace("∫", r"\int ").replace("∑", r"\sum "))


def depths(text: str, start: int = 0) -> Iterator[tuple[int, int]]:
    """Each position with its depth in brackets; a bracket counts as outside itself."""
    depth = 0
    for index in range(start, len(text)):
        depth -= text[index] in ")]}"
        yield index, depth
        depth += text[index] in "([{"


def opening(text: str, inside: int) -> int:
    """The index of the bracket that encloses a position; -1 if there is none."""
    depth = 0
    for index in range(inside - 1, -1, -1):
        depth += (text[index] in ")]}") - (text[index] in "([{")
        if depth < 0:
            return index
    return -1


def argument(text: str, start: int) -> tuple[str, int]:
    """The argument of a LaTeX command, in braces or as one token, and where it ends."""
    token = re.compile(r"\s*(\{|\\[A-Za-z]+|\S)").match(text, start)
    if token is None:
        raise InputError("the formula ends too soon.")
    if token[1] != "{":
        return token[1], token.end()
    end = closing(text, token.start(1))
    return text[token.end() : end - 1], end


def closing(text: str, start: int) -> int:
    """The index after the bracket that closes the one at `start`."""
    for index, depth in depths(text, start):
        if depth == 0 and index > start:
            return index + 1
    raise InputError(f"{quoted(text[start])} is never closed.")


def split(text: str, separator: str) -> tuple[list[str], list[str]]:
    """The parts between the matches of `separator` outside brackets, and those matches."""
    outside = {index for index, depth in depths(text) if depth == 0}
    matches = [match for match in re.finditer(separator, text) if match.start() in outside]
    edges = [0, *(edge for match in matches for edge in match.span()), len(text)]
    return [text[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True)], [
        match[0] for match in matches
    ]


def with_interval(sides: list[str], signs: list[str]) -> tuple[list[str], list[str]]:
    """`x ∈ (0, B]` as `0 < x ≤ B`; any other relation as it is."""
    interval = without_sizing(sides[-1]).strip()
    if line := re.fullmatch(r"\\mathbb\s*\{?R\}?(\s*[_^]\{?\+\}?)?", interval):
        interval = "(0, {inf})" if line[1] else "(-{inf}, {inf})"
    ends = split(interval[1:-1], ",")[0]
    if signs != ["∈"] or len(ends) != 2 or interval[0] not in "([" or interval[-1] not in ")]":
        return sides, signs
    return [ends[0], sides[0], ends[1]], ["<" if bracket in "()" else "≤" for bracket in (interval[0], interval[-1])]


def scripts_at(text: str, start: int) -> tuple[dict[str, str], int]:
    """The subscript and superscript from `start`, and where they end."""
    scripts = {}
    while (mark := re.compile(r"\s*([_^])\s*").match(text, start)) and mark[1] not in scripts:
        token = re.compile(r"[{(]|\\[A-Za-z]+|.").match(text, mark.end())
        if token is None:
            raise InputError(f"nothing follows {quoted(mark[1])}.")
        start = closing(text, mark.end()) if token[0] in "{(" else token.end()
        scripts[mark[1]] = text[mark.end() + 1 : start - 1] if token[0] in "{(" else token[0]
    return scripts, start


def term_end(text: str, start: int) -> int:
    """Where the product that begins at `start` ends."""
    for index, depth in depths(text, start):
        before = text[start:index].rstrip()
        is_operator = text[index] in "+-" and before and before[-1] not in "^_*/" and not re.search(r"\de$", before)
        if depth < 0 or (depth == 0 and (is_operator or text[index] in ",;")):
            return index
    return len(text)


def with_indices(text: str, values: Mapping[str, int]) -> str:
    """Index letters as numbers, in subscripts and where they stand alone."""
    for letter, value in values.items():
        parts = re.split(rf"(_(?:\{{[^{{}}]*\}}|{letter}(?![A-Za-z]{{2}})))", text)
        parts[1::2] = [_with_index(subscript, letter, value) for subscript in parts[1::2]]
        text = "".join(parts)
        alone = rf"(?<![A-Za-z\\_]){letter}(?![A-Za-z_])"
        # An argument may be a state's label. Anywhere else, braces keep `2k` from becoming one number.
        text = re.sub(rf"(?<=[(,='\"])(\s*){alone}(?=\s*[),'\"])|{alone}(?=:)", rf"\g<1>{value}", text)
        text = re.sub(alone, f"{{{value}}}", text)
    return text


def may_be_an_index(letter: str, text: str) -> bool:
    """Whether a letter stands in a subscript or as a whole argument, as one that names a state does."""
    return bool(re.search(rf"_(?:\{{[^{{}}]*)?{letter}|[(,=\['\"]\s*{letter}\s*[),\]'\":]", text))


def _with_index(subscript: str, letter: str, value: int) -> str:
    """Not in a command or in a word."""
    return re.sub(
        r"(?<![A-Za-z\\])[A-Za-z]{1,2}(?![A-Za-z])", lambda run: run[0].replace(letter, str(value)), subscript
    )


def last_match(pattern: str | re.Pattern[str], text: str) -> re.Match[str] | None:
    if len(text) > limits.FORMULA_CHARACTERS:
        raise InputError(
            f"written out, the formula is longer than the limit of {limits.FORMULA_CHARACTERS} characters."
        )
    return next(reversed(list(re.finditer(pattern, text))), None)


def with_calls_replaced(text: str, names: Collection[str], replace: Callable[[str, Sequence[str]], str]) -> str:
    """Each of `names`, with its arguments if it has any, as what `replace` makes of it."""
    pattern, position = (
        re.compile(rf"(?<![\w\\])(?<!_\{{)({'|'.join(sorted(names, key=len, reverse=True))})(?![\w])"),
        0,
    )
    while names and (match := pattern.search(text, position)):
        end = closing(text, match.end()) if text[match.end() : match.end() + 1] == "(" else match.end()
        inner = with_calls_replaced(text[match.end() + 1 : end - 1], names, replace)
        new = replace(match[1], [part.strip() for part in split(inner, ",")[0] if part.strip()])
        text, position = text[: match.start()] + new + text[end:], match.start() + len(new)
    return text
