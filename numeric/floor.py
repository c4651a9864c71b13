"""A model with a floor, answered by the engine for its height above that floor."""

from collections.abc import Callable

import numpy as np

from derive.measures.floor import above_floor
from derive.measures.vocabulary import AT_A_LEVEL, Request
from derive.models.base import Model
from derive.models.decimals import decimal_of
from derive.process.generator import Array
from numeric.engines import Engine
from numeric.precision.formulas import of_results
from numeric.precision.refinement import Result


class FloorEngine(Engine):
    def __init__(self, model: Model, heights: Engine) -> None:
        super().__init__(model)
        self._heights, self._floor = heights, model.names.evaluate(model.floor)

    @property
    def method(self) -> str:
        return self._heights.method

    def summary(self) -> list[str]:
        return self._heights.summary()

    def _by(self, answer: Callable[[Request, int | None], Result], request: Request, digits: int | None) -> Result:
        recipe = above_floor(request, self._floor, self.read)
        if recipe.formula is None:
            return answer(recipe.parts[0], digits)
        return of_results(lambda own: [answer(part, own) for part in recipe.parts], recipe.formula, digits)

    def result(self, request: Request, digits: int | None) -> Result:
        return self._by(self._heights.result, request, digits)

    def usual(self, request: Request, digits: int) -> Result:
        def answer(part: Request, own: int | None) -> Result:
            return self._heights.usual(part, own or digits)

        return self._by(answer, request, digits)

    def curve(self, request: Request, arguments: Array) -> Array:
        if request.name not in AT_A_LEVEL:
            return super().curve(request, arguments)
        # Exactly, since a level that is meant to be on a threshold must stay on it.
        heights = [
            float(decimal_of(level) - self._floor) if np.isfinite(level) else level for level in arguments.tolist()
        ]
        return self._heights.curve(request, np.array(heights))
