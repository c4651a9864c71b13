"""What is shown of a derivation, and in which order: all of it with its measures, or some measures alone."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from derive.errors import UnsupportedError
from derive.measures.vocabulary import read_request
from derive.render.displays import Display
from derive.render.prose import capitalised, say, series
from derive.render.statements import assumption, definitions
from derive.render.steps import Block, Step, Where
from derive.symbolic.derived import ClosedForm, Derived
from derive.symbolic.equations.solution import LAW
from derive.symbolic.measure_names import measure_symbol, measure_words


def _where(forms: Sequence[ClosedForm], scope: str = "") -> Where:
    pairs = dict.fromkeys(pair for form in forms for pair in form.where)
    meanings = {name: words for form in forms for name, words in form.meanings.items()}
    return Where(definitions(pairs), scope=scope, meanings=meanings)


def _stated(derived: Derived, forms: Sequence[ClosedForm], scope: str = "") -> list[Block]:
    words = dict.fromkeys(measure_words(derived.model, read_request(form.measure)) for form in forms)
    opening = say("# is" if len(forms) == 1 else "# are", series([f"the {one}" for one in words]))
    return [capitalised(opening), Display([form.statement for form in forms], is_list=True), _where(forms, scope)]


def _with_measures(derived: Derived, more: Sequence[str] = ()) -> tuple[Sequence[Step], list[ClosedForm]]:
    steps, forms = derived.with_measures(more)
    return steps, [
        replace(form, symbol=measure_symbol(derived.model, read_request(form.measure), form.measure)) for form in forms
    ]


def with_summary(derived: Derived, more: Sequence[str] = ()) -> list[Step]:
    """In the order of a paper: the steps, the measures, and last what is only an aside."""
    steps, forms = _with_measures(derived, more)
    # The law may have given the decay rate a name already, and then it needs no formula.
    law = {line.left for step in steps if step.name == "closed form" for line in step.where}
    named = [form for form in forms if form.measure == "decay_rate" and form.named in law]
    others = [form for form in forms if form not in named]
    body = _stated(derived, others, LAW) if others else []
    for form in named:
        body += [say("The tail decays at the rate #.", form.named)]
    for measure in (measure for measure in more if all(form.measure != measure for form in forms)):
        with suppress(UnsupportedError):
            body += _stated(derived, [derived.closed_form(measure)])
    measures = [Step("measures", body=body)] if body else []
    return [*(step for step in steps if not step.is_aside), *measures, *(step for step in steps if step.is_aside)]


def result_first(derived: Derived) -> list[Step]:
    """For a terminal: the measures with what they assume, the law, and then the way there."""
    told, forms = _with_measures(derived)
    steps = sorted(told, key=lambda step: (step.name != "closed form", step.is_aside))
    ruin = [step for step in steps if step.name == "ruin probability"]
    steps = [step for step in steps if step.name != "ruin probability"]
    if not forms:
        return [*ruin, *steps]
    assumed = [assumption(relation) for relation in derived.assumptions]
    provided = [say("This assumes that #.", series(assumed))] if assumed else []
    opening, _, where = _stated(derived, forms, LAW)
    measures = Step("measures", body=[opening, Display([form.statement for form in forms]), where, *provided])
    return [*ruin, measures, *steps]


def on_their_own(forms: Sequence[ClosedForm], assumed: Sequence[sp.Basic]) -> list[Step]:
    """The formulas with one "where" list, which ends with what they assume; with one each if their names disagree."""
    lines = _where(forms).definitions
    agree = len({line.left for line in lines}) == len(lines)
    steps = []
    for group in [forms] if agree else [[form] for form in forms]:
        where = replace(_where(group), conditions=[assumption(relation) for relation in assumed])
        steps.append(Step("measures", body=[Display([form.statement for form in group]), where]))
    return steps
