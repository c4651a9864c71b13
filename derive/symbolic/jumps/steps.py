"""What is told only of a model with jumps: its ruin, its mean drift, and where its moments come from."""

from collections.abc import Sequence

import sympy as sp

from derive.formulas.names import x
from derive.process.stability import environment_classes, mean_drift
from derive.render.displays import Display
from derive.render.printers import BOLD
from derive.render.prose import Reference, Sentence, say, series
from derive.render.statements import Statement, assumption, definitions, math
from derive.render.steps import Block, Step, Where
from derive.symbolic.derived import ClosedForm
from derive.symbolic.equations import adjoint
from derive.symbolic.equations.description import in_states
from derive.symbolic.equations.matrices import FEW_ROWS, ONES, regimes
from derive.symbolic.jumps.terms import JumpNames

_MOST_STATES_IN_SYMBOLS = 4
_MOST_PHASES = 24


def ruin_steps(jumps: JumpNames) -> list[Step]:
    """The generator applied to the chance of reaching the floor, where jumps can take the content there."""
    names, layout = jumps.matrices, jumps.shown.layout
    floor = layout.junctions[0]
    if not jumps.shown.is_landed_on(floor):
        return []
    letter, rate = names.letters("psi chi Psi"), sp.Symbol(names.letters("s sigma u"))
    has_rows = layout.size * len(regimes(layout)) <= FEW_ROWS or layout.size == 1
    column = sp.Function(BOLD + letter, commutative=False)(x)
    values = [sp.Function(f"{letter}_{state + 1}")(x) for state in range(layout.size if has_rows else 0)]
    statements = []
    for segment, remark in regimes(layout):
        for state, own in enumerate(values):
            moved = adjoint.generated(values, segment.dynamics, state) + jumps.on_values(values, state, sp.S.One)
            statements.append(Statement(moved, rate * own, remark=remark))
        if not has_rows:
            whole = names.generated(column, segment) + jumps.on_column(column, ONES)
            statements.append(Statement(whole, rate * column, remark=remark))
    time, own = sp.Symbol(names.letters("tau T")), sp.Symbol(f"{letter}_{'i' if layout.size > 1 else 1}")
    opening = say(
        "Let # be the time of ruin, at which the content first reaches #, and # from the level ##. With # this is the "
        "probability of ruin. By #, it is the least non-negative solution of",
        *(time, floor.level, math("#(x) = 𝔼[e^{-# #};· # < ∞]", own, rate, time, time), x),
        say(" in state #", math("i")) if layout.size > 1 else say(""),
        *(math("# = 0", rate), Reference("the generator", "generator")),
    )
    body: list[Block] = [opening, Display(statements)]
    if arriving := [state for state in range(layout.size) if floor.ends[0].is_reached(state)]:
        where = say(" #", in_states(layout, arriving)) if layout.size > 1 else say("")
        limit = math("#(#+) = 1", own, floor.level)
        body.append(say("The content also gets there without a jump#, so #.", where, limit))
    if len(layout.junctions) > 1:
        body.append(say("At any other boundary or threshold, the solution lies in the domain of the generator."))
    return [Step("backward equations of ruin", statements, body=body)]


def ruin_probability_step(form: ClosedForm | None) -> Step:
    if form is None:
        return Step("ruin probability", notes=[say("We derive no closed form for it. `solve` gives it as `hit`.")])
    where = Where(definitions(form.where), meanings=form.meanings)
    body: list[Block] = [say("From the start, the probability of ruin is"), Display([form.statement]), where]
    body += [say("These names hold here alone.")] if form.where else []
    return Step("ruin probability", [form.statement], where.definitions, body=body)


def moments_note(reason: str, stability: Sequence[sp.Basic]) -> Sentence:
    """`reason` is why the density has no closed form."""
    stable = series([assumption(condition) for condition in stability])
    return say(
        "We derive no closed form for the density: #. The moments need none. # generator has mean zero on each "
        "power of #, which gives them one after another.",
        reason,
        say("Suppose that #, so that the queue is stable. Then the", stable) if stability else say("The"),
        x,
    )


def drift_steps(jumps: JumpNames) -> list[Step]:
    """In place of the pencil and its eigenvalues, which are those of a model with the phases among its states."""
    layout, names = jumps.shown.layout, jumps.matrices
    inner = dict(zip(layout.segments, jumps.shown.inner.segments, strict=True))
    statements: list[Statement] = []
    for segment in {own.dynamics: own for own in reversed(layout.segments)}.values():
        dynamics = inner[segment].dynamics
        states, *others = environment_classes(dynamics)
        is_large = layout.size > (_MOST_STATES_IN_SYMBOLS if dynamics.formulas else _MOST_PHASES)
        if not (others or dynamics.varies or is_large or len(dynamics.phases) > _MOST_PHASES):
            name = sp.Symbol(names.raised(names.letters("m delta mu"), segment))
            drift = mean_drift(dynamics, states)
            statements.insert(0, Statement(name, min(sp.expand(drift), drift, key=sp.count_ops)))
    if not statements:
        return []
    body: list[Block] = [
        say("With the jumps counted, the content changes in the long run at the rate"),
        Display(statements, is_list=True),
        say(
            "A jump can be taken as a stretch in which the content moves at speed 1 through the phases of its size, "
            "while the clock stops. The exponents of the densities are the eigenvalues of that larger model, whose "
            "pencil is not shown."
        ),
    ]
    return [Step("mean drift", statements, body=body, needs_words=True)]
