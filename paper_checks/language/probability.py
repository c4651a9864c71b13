"""`\\mathbb{P}(X > x, J = 1)`, `\\mathbb{E}[X^2]` and `\\operatorname{Var}(X)` as measures."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from derive.errors import InputError, quoted
from derive.formulas.names import GREEK_NAMES
from paper_checks.language.rewriting import RELATION, RELATIONS, closing, split

_STYLED = (
    r"\\(?:mathbb|mathbf|mathsf|mathrm|operatorname|text|textrm|mathcal|Bbb)\s*(?:\{\s*(%s)\s*\}|(%s)(?![A-Za-z]))"
)
_WORDS = r"Prob|Pr|P|E|Var|var|V"
_OPERATOR = (
    _STYLED % (_WORDS, "P|E") + rf"|\{{\s*\\(?:rm|bf|sf)\s+({_WORDS})\s*\}}|(?<![A-Za-z_\\])\\?({_WORDS}|ℙ|𝔼)(?![a-z_])"
)
_MIRRORED = {"<": ">", ">": "<", "≤": "≥", "≥": "≤", "=": "="}
_DIRECTIONS = {"<": "<", "≤": "<", ">": ">", "≥": ">"}
# The variable of integration in an expectation.
LEVEL_VALUE = "levelvalue"


@dataclass(frozen=True)
class Event:
    """The level lies between two bounds, each with whether it is included, and the environment is in a state."""

    lower: tuple[str, bool] | None = None
    upper: tuple[str, bool] | None = None
    state: str | None = None
    time: str | None = None
    # The environment feels the level, so no one generator gives its law.
    has_feedback: bool = False

    def measure(self, name: str, level: str) -> str:
        options = [f"{key}={value}" for key, value in (("state", self.state), ("t", self.time)) if value is not None]
        return f"{name}({', '.join([level, *options])})"

    @property
    def probability(self) -> str:
        if self.lower is None and self.upper is None:
            is_joint = self.time is not None or self.has_feedback
            return self.measure("cdf", "inf") if is_joint else f"environment({self.state})"
        if self.lower == self.upper and self.lower is not None:
            return self.measure("atom", self.lower[0])
        if self.lower is None:
            assert self.upper is not None
            level, is_included = self.upper
            return self.measure("cdf", level) + ("" if is_included else f" - {self.measure('atom', level)}")
        level, is_included = self.lower
        above = self.measure("tail", level) + (f" + {self.measure('atom', level)}" if is_included else "")
        if self.upper is None:
            return above
        beyond = replace(self, lower=(self.upper[0], not self.upper[1]), upper=None).probability
        return self.unless_empty(f"{above} - ({beyond})")

    def unless_empty(self, value: str) -> str:
        if self.lower is None or self.upper is None:
            return value
        test = "ifatmost" if self.lower[1] and self.upper[1] else "ifless"
        return f"{test}({self.lower[0]}, {self.upper[0]}, {value}, 0)"


class Notation:
    """`levels` are those at which the model can have an atom, as text, and then its buffer size."""

    def __init__(
        self,
        letters: Mapping[str, str],
        levels: Sequence[str],
        taken: Collection[str],
        has_sources: bool,
        has_feedback: bool,
    ) -> None:
        self._levels, self._taken, self._has_sources, self._has_feedback = levels, taken, has_sources, has_feedback
        self._level, self._state = (_process(letters.get(key)) for key in ("level", "state"))
        self.is_given = bool(letters)

    def with_measures(self, text: str) -> str:
        for match in reversed(list(re.finditer(_OPERATOR, text))) if self.is_given else ():
            word = next(group for group in match.groups() if group)
            start = match.end() + len(text[match.end() :]) - len(text[match.end() :].lstrip())
            if text[start : start + 1] in ("(", "[", "{"):
                end = closing(text, start)
                inner = text[start + 1 : end - 1]
                if (
                    text[start] == "{"
                    and (inner := inner.strip())[:1] in ("(", "[")
                    and closing(inner, 0) == len(inner)
                ):
                    inner = inner[1:-1]
                power = re.compile(r"\s*\^\s*(?:[\w+]|\{[^{}]*\})").match(text, end)
                # In `E(X - m)^2` the brackets are those of the power.
                if power and word in ("E", "𝔼") and text[start] == "(" and split(inner, "[-+]")[1]:
                    inner, end = f"({inner}){power[0]}", power.end()
            elif bare := re.compile(rf"(?:{self._level}|e(?=\^))(?:\^(?:\w|\{{[^{{}}]*\}}))?").match(text, start):
                inner, end = bare[0], bare.end()
            else:
                continue
            if re.search(f"{self._level}|{self._state}", inner) and not (match[0] == word and word in self._taken):
                text = f"{text[: match.start()]} {{{self._measure(word, inner)}}}{text[end:]}"
        return text

    def _measure(self, word: str, inner: str) -> str:
        main, *conditions = split(inner, r"\\mid(?![A-Za-z])|\\vert(?![A-Za-z])|\|")[0]
        if len(conditions) > 1:
            main, conditions = inner, []
        given = self._event(conditions[0]) if conditions else None
        if word in ("Prob", "Pr", "P", "ℙ"):
            event = self._event(main)
            return event.probability if given is None else _quotient(_both(event, given).probability, given)
        function, *events = split(main, ";")[0]
        if word in ("E", "𝔼"):
            return self._expectation(function, self._event(",".join(events)) if events else None, given)
        if events:
            raise InputError("a variance takes a condition after `|`, and no event after `;`.")
        if given is None and (alone := re.fullmatch(rf"\s*{self._level}\s*", function)):
            return "variance" if (time := _time(alone)) is None else f"variance(t={time})"
        first, second = (self._expectation(part, None, given) for part in (function, f"({function})^2"))
        return f"({second}) - ({first})^2"

    def _event(self, text: str) -> Event:
        event = None
        for part in split(text, r",|;|\\cap(?![A-Za-z])|\\text\s*\{\s*and\s*\}")[0]:
            sides, signs = split(part, RELATION)
            if not signs or {"<", ">"} <= {_DIRECTIONS.get(RELATIONS[sign]) for sign in signs}:
                raise InputError(f"{quoted(part.strip())} is not an event.")
            for left, sign, right in zip(sides, signs, sides[1:], strict=False):
                own = self._comparison(left.strip(), RELATIONS[sign], right.strip())
                event = own if event is None else _both(event, own)
        assert event is not None
        return event

    def _comparison(self, left: str, sign: str, right: str) -> Event:
        if sign in _MIRRORED and re.fullmatch(f"{self._level}|{self._state}", right):
            left, sign, right = right, _MIRRORED[sign], left
        is_plain = sign in _MIRRORED and not re.search(f"{self._level}|{self._state}", right)
        if is_plain and (level := re.fullmatch(self._level, left)):
            bound = (right, sign in ("≤", "≥", "="))
            return Event(bound if sign in ">≥=" else None, bound if sign in "<≤=" else None, None, _time(level))
        if is_plain and sign == "=" and (state := re.fullmatch(self._state, left)):
            label = re.sub(r"\\(?:text|mathrm|mbox|textrm)|[{}]", "", right).strip()
            if self._has_sources and label.isdigit():
                raise InputError(f"with sources, state {label} may be a position or a count. Give its label.")
            return Event(state=label, time=_time(state), has_feedback=self._has_feedback)
        raise InputError(f"{quoted(f'{left} {sign} {right}')} is not an event of the level or of the state.")

    def _expectation(self, function: str, event: Event | None, given: Event | None) -> str:
        times = {_time(match) for match in re.finditer(self._level, function)}
        if len(times) != 1 or re.search(self._state, function):
            raise InputError(f"{quoted(function.strip())} is not a function of the level at one time.")
        whole = Event(time=times.pop())
        for part in (event, given):
            whole = whole if part is None else _both(whole, part)
        power = re.fullmatch(rf"\s*{self._level}\s*(?:\^\s*(?P<order>\w|\{{[\w\s+]*\}}|\{{\{{\d+\}}\}}))?\s*", function)
        if power and whole == Event(time=whole.time):
            return whole.measure("moment", power["order"]) if power["order"] else _mean(whole.time)
        if whole.time is not None:
            raise InputError("in time, only the moments of the level are read.")
        value = self._integral(re.sub(self._level, f"{{{LEVEL_VALUE}}}", function), whole)
        return value if given is None else _quotient(value, given)

    def _integral(self, function: str, event: Event) -> str:
        *atoms, top = self._levels
        lower = atoms[0] if event.lower is None else f"max({event.lower[0]}, {atoms[0]})"
        upper = top if event.upper is None else event.upper[0]
        terms = [f"integral({{{function}}} {event.measure('pdf', LEVEL_VALUE)}, {LEVEL_VALUE}, {lower}, {upper})"]
        for level in atoms:
            term = f"at({function}, {LEVEL_VALUE}, {level}) {event.measure('atom', level)}"
            if event.lower is not None:
                term = f"{'ifatmost' if event.lower[1] else 'ifless'}({event.lower[0]}, {level}, {term}, 0)"
            if event.upper is not None:
                term = f"{'ifatmost' if event.upper[1] else 'ifless'}({level}, {event.upper[0]}, {term}, 0)"
            terms.append(term)
        return event.unless_empty(" + ".join(terms))


def has_an_event(text: str) -> bool:
    return bool(re.search(rf"(?:{_OPERATOR})\s*(?:\\left)?\\?[(\[{{].*(?:{RELATION})", text))


def _process(letter: str | None) -> str:
    """A pattern for `X`, `X(t)`, `X_t` and `X_\\infty`."""
    if letter is None:
        return "(?!)"
    letter = f"\\{letter}" if letter in GREEK_NAMES else letter
    # A capital stands in no command but at its start, so `sX` can be told from `\Xi`.
    alone = rf"(?<![\\_]){letter}" if letter.isupper() else rf"(?<![A-Za-z\\_]){re.escape(letter)}(?![A-Za-z])"
    time = r"\s*(?:[\w.]+|\{inf\}|\\[a-z]+|[^()A-Z]*t[^()A-Z]*)\s*"
    return rf"{alone}(?:\s*\(({time})\)|_\{{((?:[^{{}}]|\{{inf\}})*)\}}|_(\w))?"


def _time(match: re.Match[str]) -> str | None:
    time = next((group for group in match.groups()[:3] if group), None)
    return None if time is None or time.strip("{} ") == "inf" else time.strip()


def _mean(time: str | None) -> str:
    return "mean" if time is None else f"mean(t={time})"


def _quotient(value: str, given: Event) -> str:
    return rf"\frac{{{value}}}{{{given.probability}}}"


def _both(first: Event, second: Event) -> Event:
    if first.time != second.time:
        raise InputError("an event at two different times is not read.")
    if first.state and second.state and first.state != second.state:
        raise InputError("an event names two states.")
    lower, upper = _tighter("max", first.lower, second.lower), _tighter("min", first.upper, second.upper)
    return Event(lower, upper, first.state or second.state, first.time, first.has_feedback or second.has_feedback)


def _tighter(name: str, first: tuple[str, bool] | None, second: tuple[str, bool] | None) -> tuple[str, bool] | None:
    if first is None or second is None:
        return first or second
    if first[1] != second[1]:
        raise InputError("an event bounds the level twice on one side, once with the bound and once without.")
    return f"{name}({first[0]}, {second[0]})", first[1]
