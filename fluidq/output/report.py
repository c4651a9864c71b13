"""A model's whole story as a LaTeX document."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from derive.errors import InputError, PrecisionError, UnstableError, UnsupportedError
from derive.render.printers import escaped
from derive.render.prose import Code, Reference, Sentence, say, series
from derive.render.steps import Step, as_document
from derive.symbolic.derived import Derived
from derive.symbolic.presentation import with_summary
from fluidq import __version__
from fluidq.figures.figure import drawn
from fluidq.output import results
from fluidq.output.files import write_atomically
from numeric.solution import Solution, UsualSolution

_PREAMBLE = r"""\documentclass{article}
\usepackage[a4paper, margin=2.5cm]{geometry}
\usepackage{amsmath, amssymb, graphicx}
\allowdisplaybreaks
\sloppy"""
# The steps that open a section.
_SECTIONS = {
    "model": "The model",
    "generator": "Equations",
    "superposition": "Equations",
    "pencil": "Spectrum",
    "spectrum of the sources": "Spectrum",
    "any number of sources": "Spectrum",
    "balance equations": "The linear system",
    "ruin probability": "Solution",
    "Laplace transform": "Solution",
    "closed form": "Solution",
    "integral equation": "Solution",
}
_VALUES = Reference("the values of the parameters", "values")


def _values(derivation: Derived, measures: Sequence[str], digits: int | None) -> tuple[Sentence, str]:
    """The sentence that leads to the table, and the table."""
    model = derivation.model
    solution = UsualSolution(model, results.default_digits(model)) if digits is None else Solution(model, digits)
    try:
        rows = results.evaluated(solution, measures)
    except UnstableError:
        # An insurer's surplus should grow, and then it has no stationary measures.
        if measures or derivation.ruin_measure is None:
            raise
        rows = results.evaluated(solution, [derivation.ruin_measure])
    methods = series([Code(method) for method in dict.fromkeys(value.method for _, value in rows)])
    at = say(" at #", _VALUES) if model.names.values else say("")
    opening = say(
        "The measures below were computed# by the method #. "
        "The bound on each error is absolute, and is proved where it is certified.",
        at,
        methods,
    )
    return (
        opening,
        rf"\nopagebreak\medskip{{\centering\renewcommand{{\arraystretch}}{{1.25}}{results.as_latex(rows, model)}\par}}",
    )


def _figure(derivation: Derived, output: Path) -> str:
    # Plain characters alone, since the name stands in the document.
    path = output.with_name(re.sub(r"[^A-Za-z0-9-]", lambda char: f"-{ord(char[0]):x}", output.stem) + "-figure.pdf")
    figure = drawn(derivation.model, (), None, None, path)
    picture = rf"\includegraphics[width=\linewidth]{{{path.name}}}"
    # Atoms have an axis of their own.
    atoms = ", with its atoms as stems," if len(figure.axes) > 2 else ""
    caption = rf"{{\small The stationary density of the content{atoms} and its tail.}}"
    return rf"\begin{{center}}\parbox{{\linewidth}}{{\centering{picture}\\ {caption}}}\end{{center}}"


def _numerical(
    derivation: Derived, output: Path, measures: Sequence[str], digits: int | None
) -> tuple[Step, list[str]]:
    """The opening of the numerical results, and their table and figure. Without values there is only the reason."""
    opening, shown = say("There are none, because not every parameter or function has a value."), []
    if derivation.model.has_values:
        try:
            opening, table = _values(derivation, measures, digits)
            shown.append(table)
            # The figure is of the stationary law, and the table may be of a passage.
            with suppress(UnstableError):
                shown.append(_figure(derivation, output))
        except (PrecisionError, UnstableError, UnsupportedError) as error:
            if measures or digits:
                raise
            refusal = say("Not computed: #", str(error))
            opening = say("# #", opening, refusal) if shown else refusal
    return Step("numerical results", body=[opening]), shown


def _in_sections(steps: Sequence[Step], numerical: Step, shown: Sequence[str]) -> Iterator[str]:
    ordered = [*(step for step in steps if not step.is_aside), numerical, *(step for step in steps if step.is_aside)]
    section = ""
    for step, passage in zip(ordered, as_document(ordered), strict=True):
        opened = _SECTIONS.get(step.name, section)
        if step is numerical:
            opened = "Numerical results"
        elif step.is_aside:
            opened = "Conditions from the literature"
        if opened != section:
            yield rf"\section{{{(section := opened)}}}"
        is_named_by_section = step is numerical or step.name == "model"
        yield passage.partition("\n")[2] if is_named_by_section else passage
        yield from shown if step is numerical else ()


def write_report(derivation: Derived, output: Path, measures: Sequence[str], digits: int | None) -> None:
    if output.suffix.lower() != ".tex":
        raise InputError(f"{output}: a report's name ends in .tex.")
    model = derivation.model
    parts = list(_in_sections(with_summary(derivation, measures), *_numerical(derivation, output, measures, digits)))
    title = escaped(
        model.title or (f"The fluid queue “{Path(model.origin).stem}”" if model.origin else "A fluid queue")
    )
    head = rf"\title{{{title}}} \author{{}} \date{{\vspace{{-3em}}\small Derived by fluidq {__version__}}}"
    write_atomically(
        output, "\n\n".join([_PREAMBLE, head, r"\begin{document}", r"\maketitle", *parts, "\\end{document}\n"])
    )
