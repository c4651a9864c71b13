"""The independent sources and the server that a composed environment is made of, in words and matrices."""

from collections.abc import Iterator, Sequence

import sympy as sp

from derive.models.composition import Part
from derive.render.displays import Display
from derive.render.prose import Sentence, say, series
from derive.render.statements import Statement, listing
from derive.render.steps import Block
from derive.symbolic.equations.entries import diagonal, written_out
from derive.symbolic.equations.matrices import WRITTEN_OUT
from derive.symbolic.measure_names import label
from derive.symbolic.naming import Letters
from derive.symbolic.true_levels import at_level

# The words and the letters for what a part adds.
_VECTORS = {
    "input": ("the input rates", "R M"),
    "drift": ("the drifts", "R M"),
    "variance": ("the variances", "Sigma V"),
    "capacity": ("the capacities", "C S R"),
}


def described_parts(parts: Sequence[Part], letters: Letters, shift: sp.Expr) -> Iterator[Block]:
    if parts:
        yield say(
            "A state is a state of each of the following independent parts, of which the first changes slowest in "
            "that order."
        )
    for number, part in enumerate(parts, start=1):
        subscript = f"src_{number}"
        if "capacity" in part.vectors:
            subject, subscript = say("The server has"), "srv"
        elif part.count == 1:
            subject = say("Part # is one source, with", number)
        else:
            subject = say("Part # counts how many of # like sources are in each state. Each has", number, part.count)
        if len(part.labels) > WRITTEN_OUT:
            yield say("# # states.", subject, len(part.labels))
        else:
            yield from _in_matrices(subject, part, subscript, letters, shift)


def _in_matrices(subject: Sentence, part: Part, subscript: str, letters: Letters, shift: sp.Expr) -> Iterator[Block]:
    generator = written_out(part.generators["generator"].mapped(lambda rate: at_level(rate, shift)))
    words, shown = ["the generator"], [Statement(sp.Symbol(f"{letters('Q G')}_{subscript}"), generator)]
    for key, vector in part.vectors.items():
        if key != "variance" or any(entry != 0 for entry in vector):
            noun, choices = _VECTORS[key]
            words.append(noun)
            entries = diagonal([at_level(entry, shift) for entry in vector])
            shown.append(Statement(sp.Symbol(f"{letters(choices)}_{subscript}"), entries))
    states = listing([label(name) for name in part.labels], "⟨#⟩")
    yield from (say("# the states #, #", subject, states, series(words)), Display(shown, is_list=True))
