"""The change of state as a path arrives at a boundary."""

import numpy as np

from derive.errors import UnsupportedError
from derive.models.boundaries import BOUNDARIES
from derive.models.fluid import FluidQueue
from derive.process.generator import Array
from numeric.simulation.drawing import drawn_columns
from numeric.simulation.model_rates import ModelRates
from numeric.simulation.paths import Paths


class Switch:
    """At the end `side` of the buffer. A state is restless if it reflects there, and the switch can change it."""

    def __init__(self, model: FluidQueue, side: int, rates: ModelRates, fades: Array) -> None:
        """`fades` marks the states whose variance vanishes at this end."""
        self.side, (regime, self.level), states = side, rates.ends[side], np.arange(rates.size)
        self.chances = np.zeros((rates.size, rates.size))
        for state, row in model.boundaries[BOUNDARIES[side]].switch.items():
            self.chances[state, list(row)] = [float(model.names.evaluate(chance)) for chance in row.values()]
        moves = self.chances * (states[:, None] != states)
        self.changes = moves.any(axis=1)
        if np.any(self.changes & fades):
            raise UnsupportedError(
                f"switch_at_{BOUNDARIES[side]}: state {model.states[np.argmax(self.changes & fades)]} has a variance "
                "that vanishes at this boundary, and steps cannot tell whether a path arrives there."
            )
        variance = rates.variance(np.full(rates.size, regime), states, np.full(rates.size, self.level))
        self._restless = restless = self.changes & (variance > 0) & ~rates.absorbing[side]
        # It touches the boundary again at once, so it is switched until it is no longer restless.
        self._settled = np.zeros_like(moves)
        among = np.diag(moves[restless].sum(axis=1)) - moves[np.ix_(restless, restless)]
        self._settled[restless] = np.maximum(np.linalg.solve(among, moves[restless] * ~restless), 0)

    def apply(self, paths: Paths, before: Array, random: np.random.Generator) -> None:
        """To the paths that have just come from the levels `before`, unless they stop here."""
        arrived = (paths.level == self.level) & (before != self.level) & (paths.stopped_at < 0)
        paths.state[arrived] = drawn_columns(self.chances[paths.state[arrived]], random)

    def settle(self, paths: Paths, random: np.random.Generator) -> None:
        touching = (paths.level == self.level) & self._restless[paths.state]
        # A jump that is yet to be made ends in its state elsewhere.
        touching &= (paths.stopped_at < 0) & (paths.leap == 0)
        paths.state[touching] = drawn_columns(self._settled[paths.state[touching]], random)
