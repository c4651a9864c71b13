"""The measures that are sums of moments, or a transform, and so need no eigenvalues."""

from derive.errors import NoClosedFormError
from derive.formulas.building import substitute
from derive.formulas.factoring import quickly_factored
from derive.formulas.names import x
from derive.formulas.signs import assumed_sign
from derive.measures.definitions import Meaning
from derive.measures.pieces import Definition, Exact
from derive.measures.views import Position
from derive.measures.vocabulary import Request
from derive.models.base import ModulatedModel
from derive.symbolic.arguments import Arguments
from derive.symbolic.derived import ClosedForm
from derive.symbolic.jumps.moments import MomentLaw

_SUMS = ("mean", "variance", "moment", "throughput", "mean_delay", "delay_moment", "mean_busy_period")


def by_moments(model: ModulatedModel, request: Request, law: MomentLaw) -> ClosedForm | None:
    """None if the measure needs more of the law."""
    try:
        definition = _definition(model, request)
        if definition is None:
            return None
        value = definition.value if isinstance(definition, Exact) else definition.evaluate(law, None)
    except NoClosedFormError:
        return None
    product = quickly_factored(value)
    named = value if product is None else product
    return ClosedForm(str(request), law.glossary.complete(named), named, tuple(law.glossary.where(named)))


def _definition(model: ModulatedModel, request: Request) -> Definition | None:
    layout = model.symbolic.layout
    # The law does not know how its mass is shared among the segments.
    if request.name not in (*_SUMS, "transform", "atom", "cdf", "tail") or "during" in request.options:
        return None
    meaning = Meaning(request, model.symbolic)
    argument = None if request.argument is None else Arguments(model).read(request.argument)
    if meaning.takes_level:
        return meaning.at(Position(0, True)) if argument == layout.junctions[0].level else None
    if request.name == "transform" and argument is not None:
        return meaning.of(argument) if assumed_sign(argument) == 1 and not argument.has(x) else None
    order = None if argument is None else substitute(argument, model.names.values)
    return None if meaning.needs_service_times and not meaning.follows_from_the_level(order) else meaning.of(order)
