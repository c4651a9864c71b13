"""Sets of states, as lists, as text such as `[idle, 3]`, or by a pattern such as `* | up`."""

import re
from collections.abc import Iterator, Sequence

from derive.errors import InputError, quoted
from derive.models.entries import is_list, state_index

# Between the labels of the parts of a composed state.
PART_SEPARATOR = " | "


def state_set(given: object, labels: Sequence[str]) -> frozenset[int]:
    """One state stands for the set of itself."""
    if (
        isinstance(given, str)
        and given.strip() not in labels
        and given.strip()[:1] + given.strip()[-1:] in ("[]", "{}")
    ):
        given = [*map(unquoted, comma_parts(given.strip()[1:-1]))]
    if not (is_list(given) or isinstance(given, set | frozenset | range)):
        return _matching(given, labels)
    found = frozenset().union(*(_matching(member, labels) for member in given))  # type: ignore[attr-defined]
    if not found:
        raise InputError("the set of states is empty.")
    return found


def _parts(label: str) -> list[str]:
    return [" ".join(part.split()) for part in label.split(PART_SEPARATOR.strip())]


def _matching(member: object, labels: Sequence[str]) -> frozenset[int]:
    pattern = _parts(str(member))
    if len(pattern) == 1 or str(member).strip() in labels:
        return frozenset({state_index(member, labels)})
    found = frozenset(
        state
        for state, own in enumerate(map(_parts, labels))
        if len(own) == len(pattern) and all(wanted in ("*", part) for wanted, part in zip(pattern, own, strict=True))
    )
    if not found:
        raise InputError(f"no state matches {quoted(member)}. They are labelled like {quoted(labels[0])}.")
    return found


def comma_parts(text: str) -> Iterator[str]:
    """The parts between commas that are outside brackets and quotes."""
    depth, part = 0, ""
    for piece in re.findall(r""""[^"]*"|'[^']*'|\\.|.""", text, re.DOTALL):
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece == "," and depth == 0:
            yield part.strip()
            part = ""
        else:
            part += piece
    if part.strip():
        yield part.strip()


def unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def written_set(given: object) -> object:
    """A collection of states as text that `state_set` reads; anything else as it is."""
    if not (is_list(given) or isinstance(given, set | frozenset | range)):
        return given
    members = [*map(str, given)]  # type: ignore[call-overload]
    members = sorted(members) if isinstance(given, set | frozenset) else members
    return f"[{', '.join(map(_quoted_if_needed, members))}]"


def _quoted_if_needed(label: str) -> str:
    if not re.search(r"""[][(){},'"\\]""", label):
        return label
    return f"'{label}'" if '"' in label else f'"{label}"'
