"""The model in words and matrices: its rates, its parameters and its classes of state."""

from collections.abc import Iterator, Sequence

import sympy as sp

from derive.formulas.names import t, x
from derive.models.base import Model, ModulatedModel
from derive.models.composition import Part
from derive.models.fluid import FluidQueue
from derive.models.state_sets import PART_SEPARATOR
from derive.process.layout import Copies, Dynamics, Junction, Layout, Motion, Segment
from derive.process.started import Start
from derive.render.displays import Display
from derive.render.prose import Phrase, Sentence, capitalised, say, series
from derive.render.statements import Statement, assumption, listing, math
from derive.render.steps import Block, Step
from derive.symbolic.equations.entries import diagonal, in_decimals, written_out
from derive.symbolic.equations.matrices import WRITTEN_OUT, MatrixNames, holding, numbers, regimes, span, stochastic
from derive.symbolic.equations.parts import described_parts
from derive.symbolic.equations.shown import Shown, is_blocked
from derive.symbolic.jumps.description import described
from derive.symbolic.jumps.terms import JumpNames
from derive.symbolic.measure_names import label, letters_of, process_of
from derive.symbolic.naming import Letters

__all__ = ["WRITTEN_OUT", "describe", "fixed_counts", "in_states", "parameters", "span", "state_classes"]

_VERBS = {
    Motion.BROWNIAN: "diffuses",
    Motion.FILLING: "rises",
    Motion.DRAINING: "falls",
    Motion.MOTIONLESS: "stands still",
}
_LABELS_IN_A_SENTENCE = 4


def _labels(layout: Layout) -> Sequence[str]:
    """Numbers stand in for labels that are many, or that only count the sources which are on."""
    copies = layout.segments[0].dynamics.copies
    if layout.size > WRITTEN_OUT or (copies and copies.count > 1 and copies.one.generator.size == 2):
        return [str(index + 1) for index in range(layout.size)]
    return layout.states


def in_states(layout: Layout, states: Sequence[int]) -> Sentence:
    if not states:
        return say("in no state")
    if len(states) == layout.size > 1:
        return say("in both states" if layout.size == 2 else "in every state")
    if layout.size == 1:
        return say("in its only state")
    is_composed = layout.size > _LABELS_IN_A_SENTENCE and PART_SEPARATOR in layout.states[0]
    if (layout.size > WRITTEN_OUT or is_composed) and len(states) > 1:
        return say("in the states #", numbers(states))
    labels = [_labels(layout)[state] for state in states]
    names = series([name if name.isdigit() else f"“{name}”" for name in labels])
    return say("in state #" if len(states) == 1 else "in states #", names)


def in_regime(layout: Layout, segment: Segment) -> Sentence | None:
    if segment.mode:
        return say("in # mode", segment.mode)
    is_whole = (segment.lower, segment.upper) == (layout.segments[0].lower, layout.buffer)
    return None if is_whole else say("for #", span(segment))


def fixed_counts(model: Model) -> list[sp.Basic]:
    """The number of sources sets the number of states, so a derivation holds for that number alone."""
    return [sp.Eq(symbol, value, evaluate=False) for symbol, value in model.names.pinned.items()]


def _signs(noun: str, names: Sequence[sp.Expr]) -> Iterator[Sentence]:
    positive, negative = [name for name in names if name.is_positive], [name for name in names if name.is_negative]
    clauses = [
        say("# is #" if len(group) == 1 else "# are #", series(group), word)
        for group, word in ((positive, "positive"), (negative, "negative"))
        if group
    ]
    if clauses:
        plural = "s" if len(positive or negative) > 1 else ""
        yield say(f"The {noun}{plural} " + ", and ".join("#" * len(clauses)) + ".", *clauses)


def parameters(model: Model, assumed: Sequence[sp.Basic] = ()) -> list[Block]:
    """Their signs, what else is assumed of them, and their values."""
    blocks: list[Block] = [
        *_signs("parameter", list(model.symbols.values())),
        *_signs("function", [function(x) for function in model.names.functions.values()]),
    ]
    if assumed:
        blocks.append(say("We assume that #.", series([assumption(relation) for relation in assumed])))
    if counts := fixed_counts(model):
        may_count_phases = isinstance(model, FluidQueue) and model.jumps
        fixed = series([Statement.of(count) for count in counts])
        blocks.append(say("We fix #." if may_count_phases else "The number of sources is fixed at #.", fixed))
    values = [Statement(symbol, *in_decimals([value])) for symbol, value in model.names.values.items()]
    if values:
        blocks += [say("Numerical results use the values"), Display(values, "values", is_list=True)]
    return blocks


def describe(model: ModulatedModel, letters: Letters | None = None) -> Step:
    shown = Shown(model)
    names = MatrixNames(shown.layout, letters or letters_of(model))
    body = [
        *_process(model, shown),
        *described_parts(_parts_of(model), names.letters, shown.shift),
        *_rates(model, names),
        *described(JumpNames(shown, names)),
        *_boundaries(shown, names),
        *_start(model, shown),
        *parameters(model, shown.layout.assumptions),
    ]
    statements = [line for block in body if isinstance(block, Display) for line in block.statements]
    return Step("model", statements, body=body, needs_words=True)


def _parts_of(model: ModulatedModel) -> Sequence[Part]:
    return model.parts if isinstance(model, FluidQueue) else ()


def _start(model: ModulatedModel, shown: Shown) -> Iterator[Block]:
    if (start := model.start) is None:
        return
    level, size = math("#(0) = #", process_of(model).level, start.level + shown.floor), shown.layout.size
    opening = say("The process starts from #", level)
    while_in = f", in the {start.mode} mode" if start.mode else ""
    if isinstance(start, Start):
        yield say("# ##.", opening, in_states(shown.layout, [start.state]), while_in)
    elif size > WRITTEN_OUT:
        yield say("##, in a state that is drawn from the given law.", opening, while_in)
    else:
        law = listing(in_decimals([dict(start.chances).get(state, sp.S.Zero) for state in range(size)]), "(#)")
        yield say("##, in a state that is drawn with the probabilities", opening, while_in)
        yield Display([Statement(math("ℙ(#(0) = i)", process_of(model).state), law)])


def _process(model: ModulatedModel, shown: Shown) -> Iterator[Block]:
    yield from _variables(model, shown)
    lower, upper = shown.inner.segments[0].lower, shown.inner.buffer
    if (
        shown.floor != 0
        and isinstance(model, FluidQueue)
        and (lower != 0 or (upper == sp.oo) != (model.buffer == sp.oo))
    ):
        ends = (sp.expand(end + shown.floor) if end != sp.oo else end for end in (lower, upper))
        yield say("Its drifts keep the content between # and #.", *ends)
    if shown.shift != shown.floor:
        level = math("# = #", process_of(model).level, x + shown.floor)
        yield say("In the rates, the equations and the law, # and the levels are heights above the floor: #.", x, level)


def _variables(model: ModulatedModel, shown: Shown) -> Iterator[Block]:
    layout, (level, state, states), top = shown.layout, process_of(model), shown.inner.buffer
    buffer = say("an infinite buffer") if top == sp.oo else say("a buffer of size #", top)
    if shown.floor != 0 and isinstance(model, FluidQueue):
        ceiling = say("no ceiling") if model.buffer == sp.oo else say("its ceiling at #", model.buffer + model.floor)
        buffer = say("a buffer with its floor at # and #", shown.floor, ceiling)
    content = say("Let # be the content at time # of #", math("#(#)", level, t), t, buffer)
    if layout.size == 1:
        yield say("#.", content)
        return
    is_labelled = list(_labels(layout)) != [str(index + 1) for index in range(layout.size)]
    members = listing([label(name) for name in layout.states], "⟨#⟩") if is_labelled else numbers(range(layout.size))
    verb = "moves" if shown.jumps else "jumps"
    environment = say("#, and # the state of its environment, which # within", content, math("#(#)", state, t), verb)
    if is_labelled:
        if all(name.isalnum() for name in layout.states) and len(members.text) < 40:
            yield say("# #.", environment, Statement(states, members))
        else:
            yield from (environment, Display([Statement(states, members)]))
        yield say("Subscripts number the states from 1, in this order.")
    else:
        yield say("# #.", environment, Statement(states, members))
    if layout.modes:
        lower, upper = (next(end.level for end in layout.exits if end.is_upper == side) for side in (False, True))
        yield say(
            "The source turns from normal mode (#) to congested mode (#) when # rises to #, and back when it "
            "falls to #.",
            *(math("+"), math("-"), level, upper, lower),
        )


def _matrices(names: MatrixNames, segment: Segment, dynamics: Dynamics) -> Iterator[Statement]:
    if names.layout.size == 1:
        yield Statement(names.drift(segment), dynamics.drift[0])
        yield from [Statement(names.variance(segment), dynamics.variance[0])] if names.variance(segment) != 0 else []
        return
    yield Statement(names.generator(segment), written_out(dynamics.generator))
    yield Statement(names.drift(segment), diagonal(dynamics.drift))
    if names.variance(segment) != 0:
        yield Statement(names.variance(segment), diagonal(dynamics.variance))


def _rates(model: ModulatedModel, names: MatrixNames) -> Iterator[Block]:
    layout, process = names.layout, process_of(model)
    parts = "drift and variance" if layout.has(Motion.BROWNIAN) else "drift"
    for index, (segment, _) in enumerate(regimes(layout)):
        dynamics, place = segment.dynamics, in_regime(layout, segment)
        opening = say("#, ", place) if place else say("")
        if dynamics.copies and dynamics.copies.one.generator.size <= WRITTEN_OUT:
            yield from _sources(opening, dynamics.copies, names.letters)
        elif dynamics.input and dynamics.capacity and layout.size <= WRITTEN_OUT and not _parts_of(model):
            capacity = dynamics.capacity[:1] if len(set(dynamics.capacity)) == 1 else dynamics.capacity
            fed = say("#fluid arrives at # and is served at #.", opening, _at(dynamics.input), _at(capacity))
            yield capitalised(fed)
        if dynamics.input or dynamics.copies:
            opening = say("")
        if layout.size == 1:
            subject = say(f"the content has the {parts}")
        elif index == 0:
            subject = say(f"the generator of #, and the {parts} of # in each state, are", process.state, process.level)
        else:
            subject = say("the matrices are")
        if layout.size <= WRITTEN_OUT:
            yield capitalised(say("##", opening, subject))
            yield Display(list(_matrices(names, segment, dynamics)), is_list=True)
        else:
            diagonals = [name for name in (names.drift(segment), names.variance(segment)) if name != 0]
            named = say(
                f"#write # for the generator of #, and # for the diagonal of the {parts} of # in each state.",
                *(opening, names.generator(segment), process.state, series(diagonals), process.level),
            )
            yield capitalised(named)


def _at(rates: Sequence[sp.Expr]) -> Phrase:
    return say("rate #", *in_decimals(rates)) if len(rates) == 1 else say("the rates #", series(in_decimals(rates)))


def _sources(opening: Sentence, copies: Copies, letters: Letters) -> Iterator[Block]:
    one = copies.one
    shared = say(", which share the capacity #", *in_decimals([copies.capacity])) if copies.capacity != 0 else say("")
    yield capitalised(say("#the input comes from # independent sources#.", opening, copies.count, shared))
    if one.generator.size == 2:
        yield say("In state # of the environment, # of them are in their second state.", math("i"), math("i - 1"))
    else:
        yield say("The environment counts how many of them are in each state.")
    yield from one_source(one, letters)


def one_source(one: Dynamics, letters: Letters) -> list[Block]:
    generator, rates, variances = (sp.Symbol(f"{letters(choices)}_src") for choices in ("Q G", "R M", "Sigma V"))
    found = [Statement(generator, written_out(one.generator)), Statement(rates, diagonal(one.drift))]
    if all(variance == 0 for variance in one.variance):
        return [say("The generator and the rates of one source are"), Display(found, is_list=True)]
    found.append(Statement(variances, diagonal(one.variance)))
    return [say("The generator, the rates and the variances of one source are"), Display(found, is_list=True)]


def _switch(names: MatrixNames, junction: Junction) -> Iterator[Block]:
    layout, place = names.layout, math("# = #", x, junction.level)
    opening = say("As the content arrives at #, the state changes by the stochastic matrix", place)
    if layout.size <= WRITTEN_OUT:
        yield from (opening, Display([Statement(names.switch(junction), stochastic(junction.switch, layout.size))]))
    else:
        yield say("# #.", opening, names.switch(junction))
    if not junction.ends[0].reaching.all():
        yield say("A state that cannot move the content there has the row of the identity.")
    if junction.restless:
        yield say(
            "A diffusing content touches the boundary again and again in no time, so #, it goes on switching until it "
            "is in another state. The matrix gives that last one.",
            in_states(layout, sorted(junction.restless)),
        )


def _boundaries(shown: Shown, names: MatrixNames) -> Iterator[Block]:
    layout = names.layout
    for junction in layout.junctions:
        place = math("# = #", x, junction.level)
        yield from _switch(names, junction) if junction.switch else ()
        blocked = [at for jump in shown.jumps if is_blocked(jump, junction) for at in jump.rates if at[0] != at[1]]
        if not names.runs_like(junction) and (holding(junction) or not (blocked or junction.restless)):
            added = ["the changes of state by jumps that cannot move it"] * bool(blocked)
            added += ["the switching"] * bool(junction.restless)
            counting = say(", counting #,", series(added)) if added else say("")
            resting = say("While the content rests at #, the generator# is", place, counting)
            if layout.size <= WRITTEN_OUT:
                yield from (resting, Display([Statement(names.resting(junction), written_out(junction.generator))]))
            else:
                yield say("# #.", resting, names.resting(junction))
        if absorbed := junction.absorbing - junction.restless:
            states = in_states(layout, sorted(absorbed))
            yield say("The boundary # absorbs #: the content stays there until the environment moves.", place, states)


def state_classes(layout: Layout, has_jumps: bool = False) -> Step:
    places: dict[tuple[Motion, ...], list[Segment]] = {}
    for segment in layout.segments if layout.varies else (segment for segment, _ in regimes(layout)):
        places.setdefault(segment.motions, []).append(segment)
    sentences, statements = [], []
    for segments in places.values():
        found = {motion: states for motion in Motion if (states := segments[0].states(motion))}
        clauses = [say("# #", _VERBS[motion], in_states(layout, states)) for motion, states in found.items()]
        where = [place for segment in segments if (place := in_regime(layout, segment))]
        opening = say("#, ", series(where)) if where and len(places) > 1 else say("")
        joined = say(", ".join("#" * (len(clauses) - 1)) + ", and #", *clauses) if len(clauses) > 2 else series(clauses)
        sentences.append(capitalised(say("#the content ##.", opening, joined, ", between its jumps" * has_jumps)))
        statements += [Statement(motion.value, numbers(states)) for motion, states in found.items()]
    return Step("state classes", statements, body=sentences)
