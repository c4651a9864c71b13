"""Sums, products, integrals, derivatives and limits, from a paper's notation to function calls."""

import re
from collections.abc import Callable, Collection

from derive.errors import InputError, quoted
from derive.formulas.names import GREEK, GREEK_NAMES
from paper_checks.language.definitions import INDEX_LETTERS
from paper_checks.language.rewriting import (
    RELATION,
    RELATIONS,
    argument,
    closing,
    depths,
    last_match,
    may_be_an_index,
    opening,
    scripts_at,
    split,
    term_end,
    with_indices,
)

Bind = Callable[[str], None]
# As in ∂p(0, t)/∂x, which no one means to be zero.
_AT_A_BOUNDARY = r"(\s*[^()+\-]+?)\((?:\s*t\s*,)?\s*(?:0(?:\^?\{?\+\}?)?|[A-Z])\s*(?:,\s*t\s*)?\)\s*"

_LETTER = rf"(?:\\(?:{'|'.join(sorted(GREEK_NAMES))})(?![A-Za-z])|[A-Za-z{''.join(GREEK)}])"
VARIABLE = rf"{_LETTER}(?:_(?:\w|\{{\w+\}}))?"
_UPRIGHT_D = r"\\(?:mathrm|text|operatorname)\s*\{\s*d\s*\}|\{\s*\\rm\s+d\s*\}"
_D = rf"(?:{_UPRIGHT_D}|\\partial|∂|d)"
_ORDER = r"(?:\s*\^\s*\{?(\d)\}?)?"
_MOST_TERMS = 1000
# The variable of a one-sided limit.
_SIDE = "oneside"


def with_series_as_calls(
    text: str, states: int, whole: Callable[[str], int | None], bind: Bind, parameters: Collection[str]
) -> str:
    """A sum or product between whole numbers is written out, so that its index can name a state.

    With no limits it runs over the states, less any that `\\ne` leaves out. The outermost comes first.
    One over any of the `parameters` is left as a call, unless its letter is one for states and is used so.
    """
    text = re.sub(r"\\sum_\{\s*([a-z])\s*,\s*([a-z])\s*\}", r"\\sum_{\1} \\sum_{\2}", text)
    while last_match(pattern := r"\\(sum|prod)(?![A-Za-z])", text):
        match = re.search(pattern, text)
        assert match is not None
        scripts, start = scripts_at(text, match.end())
        scripts["_"] = re.sub(r"^\s*[a-z]\s*:", "", scripts.get("_", ""))
        bounds = re.fullmatch(
            r"\s*([a-z])\s*(?:(=|\\neq?(?![A-Za-z])|≠|\\geq?(?![A-Za-z]))(.+))?", scripts.get("_", "")
        )
        if bounds is None or (bounds[2] is None and "^" in scripts):
            raise InputError(r"a sum is written \sum_k over the states, \sum_{k=1}^{n}, or \sum_{k \ne 2}.")
        letter, kind, given = bounds.groups()
        is_except = kind in (r"\ne", r"\neq", "≠")
        first = given if kind and not is_except else "1"
        last = scripts.get("^", "inf" if kind in (r"\ge", r"\geq") else str(states))
        end, (lower, upper) = term_end(text, start), map(whole, (first, last))
        body = text[start:end]
        names_a_state = letter in INDEX_LETTERS and may_be_an_index(letter, body)
        if lower is None or upper is None or (kind == "=" and letter in parameters and not names_a_state):
            bind(letter)
            written = f" {'series' if match[1] == 'sum' else 'product'}({body}, {letter}, {first}, {last})"
        else:
            left_out = whole(given) if is_except else None
            if upper - lower > _MOST_TERMS or (is_except and left_out is None):
                raise InputError(f"a sum has at most {_MOST_TERMS} terms, and can leave out a numbered one only.")
            terms = [f"{{{with_indices(body, {letter: k})}}}" for k in range(lower, upper + 1) if k != left_out]
            written = f"{{{' + '.join(terms) or 0}}}" if match[1] == "sum" else f"{{{'*'.join(terms) or 1}}}"
        text = text[: match.start()] + written + text[end:]
    return text


def with_integrals_as_calls(text: str, bind: Bind, d_is_declared: bool) -> str:
    """The innermost integral first, each with the first differential after it. `bind` learns each variable."""
    plain_d = r"(?<![A-Za-z\\_])d" + ("" if d_is_declared else r"\s*")
    differential = re.compile(rf"(?:(?:{_UPRIGHT_D})\s*|{plain_d})({VARIABLE})(?![A-Za-z_])")
    while match := last_match(r"\\int(?![A-Za-z])", text):
        scripts, start = scripts_at(text, match.end())
        if len(scripts) < 2:
            raise InputError(r"an integral needs both limits, as in \int_0^x.")
        variable, body, end = _integrand(text, start, differential)
        if text[end:].lstrip().startswith("(") and re.match(r"[A-Z]", variable):
            raise InputError(
                f"an integral against d{variable}(…) is not read. Write it with the density and the atoms."
            )
        bind(variable)
        lower, upper = (re.sub(r"(?<=\S)\s*\^?\s*\{?[-+]\}?\s*$", "", scripts[mark]) for mark in "_^")
        text = f"{text[: match.start()]} integral({body}, {variable}, {lower}, {upper}){text[end:]}"
    return text


def _integrand(text: str, start: int, differential: re.Pattern[str]) -> tuple[str, str, int]:
    """The variable, the integrand and the end of an integral whose differential may stand above a fraction bar."""
    depth_at = dict(depths(text, start))
    for found in differential.finditer(text, start):
        if min(depth_at[index] for index in range(start, found.end())) < 0:
            break
        body, bracket = text[start : found.start()].strip(), opening(text, found.start())
        if depth_at[found.start()] == 0:
            end = term_end(text, found.end())
            if not body and (after := text[found.end() : end].strip()) and after[0] not in "+-":
                return found[1], after, end
            return found[1], body or "1", found.end()
        is_last_above = re.match(r"\s*\}", text[found.end() :]) and re.search(r"\\[dt]?frac\s*$", text[:bracket])
        if depth_at[found.start()] == 1 and is_last_above:
            end = argument(text, closing(text, bracket))[1]
            unit = "" if text[bracket + 1 : found.start()].strip() else "1"
            return found[1], f"{text[start : found.start()]}{unit}{text[found.end() : end]}", end
    raise InputError("an integral has no plain differential, such as `dx`.")


def with_derivatives_as_calls(text: str, bind: Bind, d_is_declared: bool) -> str:
    """An operator applies to the product after it; primes become the name of another function."""
    d = rf"(?:{_UPRIGHT_D}|\\partial|∂)" if d_is_declared else _D
    inline = (
        rf"(?<![A-Za-z\\_])({d}(?:\^\{{?\d\}}?)?\s*{VARIABLE}(?:\([^()]*\))?)\s*/\s*({d}\s*{VARIABLE}(?:\^\{{?\d\}}?)?)"
    )
    text = re.sub(inline, r"\\frac{\1}{\2}", text)
    operator = rf"\\[dt]?frac\s*(?=\{{\s*{_D})|(?:\\partial|∂)\s*(?=(?:\^\{{?\d\}}?)?_)"
    # From the right, so that a rewriting moves none of those still to come.
    for match in reversed(list(re.finditer(operator, text))):
        found = _fraction(text, match.end(), d_is_declared) if "frac" in match[0] else _partial(text, match.end())
        if found is not None:
            variables, body, end = found
            point = None
            if not body.strip():
                body, end = text[end : term_end(text, end)], term_end(text, end)
                if split(body, "/")[1] or _goes_on_past_its_bracket(body.strip(), variables[0]):
                    raise InputError(
                        f"it is unclear how much of {quoted(body.strip())} is differentiated. Add brackets."
                    )
            elif "(" not in body and (bracket := re.compile(r"\s*\(").match(text, end)):
                body, point, end = _taken_at(text, bracket.end() - 1, variables, body)
            elif (applied := re.fullmatch(_AT_A_BOUNDARY, body)) and set(variables) == {"x"}:
                body, point, _ = _taken_at(body, applied.end(1), variables, applied[1])
            for variable in variables:
                body = f" diff({body}, {variable})"
            if point is not None:
                bind(variables[0])
                body = f" at({body}, {variables[0]}, {point})"
            text = text[: match.start()] + body + text[end:]
    text = re.sub(r"\^\s*(?:\{\s*((?:\\prime\s*)+)\}|(\\prime))", lambda m: "'" * m[0].count("prime"), text)
    return re.sub(r"(['′]+)(_\{[^{}]*\}|_\w)?", lambda m: f"{m[2] or ''}_{{prime{len(m[1])}}}", text)


def _goes_on_past_its_bracket(operand: str, variable: str) -> bool:
    if not operand.startswith(("(", "[")):
        return False
    end, letter = closing(operand, 0), rf"(?<![A-Za-z\\_]){re.escape(variable)}(?![A-Za-z])"
    rest = operand[end:].lstrip()
    return not rest.startswith("^") and bool(re.search(letter, operand[:end]) and re.search(letter, rest))


def _taken_at(text: str, start: int, variables: list[str], function: str) -> tuple[str, str | None, int]:
    """From `dF/dx(0)`: what is differentiated, where if not at the variables themselves, and where the bracket ends."""
    end = closing(text, start)
    arguments = [part.strip() for part in split(text[start + 1 : end - 1], ",")[0]]
    if set(arguments) in ({"x", "t"}, set(variables)) or (len(arguments) > 1 and set(arguments) >= set(variables)):
        return function + (text[start:end] if len(arguments) > 1 else ""), None, end
    fixed = [part for part in arguments if part != "t" or len(arguments) == 1]
    if len(fixed) > 1 or len(set(variables)) > 1 or re.search(r"\w\s*[-+]\s*[^\s}]", fixed[0]):
        raise InputError(f"{quoted(text[start:end])} may be a factor, or where {quoted(function.strip())} is taken.")
    if len(arguments) > 1:
        function += f"({', '.join(variables[0] if part in fixed else part for part in arguments)})"
    return function, re.sub(r"\^?\{?\+\}?$", "", fixed[0]), end


def _fraction(text: str, start: int, d_is_declared: bool) -> tuple[list[str], str, int] | None:
    """The variables, any operand, and the end; None for an ordinary fraction."""
    above, middle = argument(text, start)
    below, end = argument(text, middle)
    top = re.fullmatch(rf"\s*({_D}){_ORDER}(.*)", above, re.DOTALL)
    part = rf"\s*{_D}\s*({VARIABLE}){_ORDER}\s*"
    if top is None or not re.fullmatch(f"(?:{part})+", below):
        return None
    if top[1] == "d" and d_is_declared and top[3].strip() and "(" not in top[3]:
        raise InputError(
            rf"{quoted(above)} over {quoted(below)} may be a derivative or a fraction. Write \mathrm{{d}}."
        )
    variables = [variable for variable, order in re.findall(part, below) for _ in range(int(order or 1))]
    if len(variables) != int(top[2] or 1):
        raise InputError(f"the orders of {quoted(above)} and {quoted(below)} do not agree.")
    return variables, top[3], end


def _partial(text: str, start: int) -> tuple[list[str], str, int]:
    """`\\partial_x`, `\\partial_x^2`, `\\partial_{xt}` or `\\partial^2_{xx}`."""
    scripts, end = scripts_at(text, start)
    variables, order = re.findall(VARIABLE, scripts["_"]), scripts.get("^", "").strip()
    if len(variables) == 1 and order.isdigit() and len(order) == 1:
        variables *= int(order)
    if not variables or order not in ("", str(len(variables))):
        raise InputError(r"a partial derivative is written \partial_x, \partial_x^2 or \partial_{xt}.")
    return variables, "", end


def approach(text: str) -> tuple[str, str, str]:
    """From `x \\to 0^+`: the variable, its target, and the function that takes such a limit."""
    sides, signs = split(text, RELATION)
    if [RELATIONS[sign] for sign in signs] not in (["→"], ["↑"]) or not all(side.strip() for side in sides):
        raise InputError(f'expected the form "x -> 0", not {quoted(text)}.')
    target = re.fullmatch(r"\s*(.+?)\s*(?:\^?\s*\{?([-+])\}?)?\s*", sides[1], re.DOTALL)
    assert target is not None
    call = "limit"
    if "inf" not in target[1] and (target[2] == "-" or RELATIONS[signs[0]] == "↑"):
        call = "limit_below"
    elif "inf" not in target[1] and (target[2] == "+" or re.search("down|se|↓", signs[0])):
        call = "limit_above"
    return sides[0].strip(), target[1], call


def with_limits_as_calls(text: str, bind: Bind) -> str:
    """`\\lim` applies to the product after it, and `f(0^+)` is a limit too."""
    while match := last_match(r"\\lim(?![A-Za-z])", text):
        scripts, start = scripts_at(text, match.end())
        variable, target, call = approach(scripts.get("_", ""))
        end = term_end(text, start)
        rest = text[end : next((index for index, depth in depths(text, end) if depth < 0), len(text))]
        if re.search(rf"(?<![A-Za-z\\_]){re.escape(variable)}(?![A-Za-z_])", split(rest, r",|\\lim|limit")[0][0]):
            raise InputError(r"it is unclear where the argument of `\lim` ends. Put it in brackets.")
        bind(variable)
        text = f"{text[: match.start()]} {call}({text[start:end]}, {variable}, {target}){text[end:]}"
    while match := last_match(r"(?<=[\w}])\s*(?:\^\s*\{\s*([-+])\s*\}|\^?\s*([-+]))(?=\s*[,)])", text):
        bracket = opening(text, match.start())
        name = re.search(r"\\?[^\W\d_]+(?:_\{[^{}]*\}|_\w+)*\s*$", text[: max(bracket, 0)])
        if name is None or text[bracket] != "(":
            raise InputError(f"{quoted(match[0].strip())} is out of place.")
        begin = match.start() - len(split(text[bracket + 1 : match.start()], ",")[0][-1])
        end, side = closing(text, bracket), f"{_SIDE}{match.start()}"
        bind(side)
        call, body = "limit_below" if "-" in match[0] else "limit_above", text[name.start() : begin] + side
        limit = f" {call}({body}{text[match.end() : end]}, {side}, {text[begin : match.start()]})"
        text = text[: name.start()] + limit + text[end:]
    return text
