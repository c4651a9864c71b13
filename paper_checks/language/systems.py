"""The size and rank of the linear system that fixes a model's constants, at fixed values of its parameters."""

from functools import lru_cache

from derive.errors import InputError, UnsupportedError, quoted, suggestion
from derive.models.base import ModulatedModel
from derive.process.stability import environment_classes, mean_drift
from derive.symbolic.naming import Letters
from derive.symbolic.thresholds.buffer_system import BufferSystem
from derive.symbolic.thresholds.threshold_system import Row, ThresholdEquations, obstacle
from paper_checks.language.nodes import Quantity
from paper_checks.language.positions import position

NAMES = ("unknowns", "rank", "homogeneous_rank")
_OPTIONS = {"unknowns": (), "rank": ("replacing",), "homogeneous_rank": ("of",)}


@lru_cache(maxsize=256)
def size_or_rank(node: Quantity, model: ModulatedModel) -> int:
    for option, _ in node.words:
        if option not in _OPTIONS[node.key]:
            raise InputError(f"`{node.key}` takes no `{option}=`.")
    if model.concrete.layout.modes:
        equations = _threshold_equations(model)
        found = len(equations.unknowns) if node.key == "unknowns" else equations.rank(_rows(node, equations), {})
    elif node.key == "rank" or node.words:
        raise InputError("without hysteresis, the linear system has only `unknowns` and a plain `homogeneous_rank`.")
    else:
        system = BufferSystem(model.concrete.layout)
        found = system.size if node.key == "unknowns" else system.homogeneous_rank()
    if found is None:
        raise UnsupportedError("the rank could not be established.")
    return found


@lru_cache(maxsize=8)
def _threshold_equations(model: ModulatedModel) -> ThresholdEquations:
    layout = model.concrete.layout
    if why := obstacle(layout):
        raise UnsupportedError(f"the 8d system does not describe this model: {why}.")
    # The conditions at infinity keep as many modes as decay in a stable model.
    congested = layout.segments[-1].dynamics
    if not mean_drift(congested, environment_classes(congested)[0]).is_negative:
        raise UnsupportedError("the 8d system is that of a stable model.")
    return ThresholdEquations(layout, Letters({}))


def _rows(node: Quantity, equations: ThresholdEquations) -> list[Row]:
    options = dict(node.words)
    if "replacing" in options:
        replaced = position(options["replacing"], len(equations.conditions))
        return [*equations.conditions[:replaced], equations.rows[-1], *equations.conditions[replaced + 1 :]]
    if "of" not in options:
        return equations.rows if node.key == "rank" else equations.conditions
    kinds = [kind.strip() for kind in options["of"].split("+")]
    for kind in kinds:
        if kind not in equations.kinds:
            raise InputError(f"no conditions are called {quoted(kind)}. {suggestion(kind, equations.kinds)}")
    return [row for kind in kinds for row in equations.kinds[kind]]
