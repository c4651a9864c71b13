"""The jumps of the level: how often each kind comes, and its size."""

from collections.abc import Sequence

import numpy as np

from derive.process.generator import Array
from derive.process.jumps import Jump, PhaseType
from derive.process.layout import Evaluate
from numeric.simulation.drawing import drawn_columns
from numeric.simulation.tables import Table


class SizeLaw:
    """A size of phase type, drawn by running its chain to the end."""

    def __init__(self, law: PhaseType) -> None:
        self._initial = np.array([float(law.initial.get(phase, 0)) for phase in range(law.count)])
        # The last column is the way out.
        self._moves = np.zeros((law.count, law.count + 1))
        self._moves[:, -1] = [float(rate) for rate in law.exits]
        for at, rate in law.moves.items():
            self._moves[at] = float(rate)
        self._leaving = self._moves.sum(axis=1)
        in_turn = self._leaving[0] * np.eye(law.count, law.count + 1, 1)
        self._is_erlang = self._initial[0] == 1 and np.array_equal(self._moves, in_turn)
        mean_times = np.linalg.inv(np.diag(self._leaving) - self._moves[:, :-1])
        once = self._initial @ mean_times
        self.mean, twice = float(once.sum()), once @ mean_times
        # As if a share of the jumps were exponential, with the same second and third moments, and the others were nil.
        self.long_size = float((twice @ mean_times).sum() / twice.sum())
        self.long_share = min(float(twice.sum()) / self.long_size**2, 1)

    def drawn(self, count: int, random: np.random.Generator) -> Array:
        phases = len(self._initial)
        if self._is_erlang:
            return np.asarray(random.standard_gamma(phases, count) / self._leaving[0])
        sizes, going = np.zeros(count), np.arange(count)
        phase = random.choice(phases, count, p=self._initial / self._initial.sum())
        while len(going):
            sizes[going] += random.standard_exponential(len(going)) / self._leaving[phase]
            phase = drawn_columns(self._moves[phase], random)
            going, phase = going[phase < phases], phase[phase < phases]
        return sizes


class Jumps:
    """Each state has a column for each of its outcomes: a kind of jump, and the state in which that ends."""

    def __init__(self, jumps: Sequence[Jump], size: int, value: Evaluate) -> None:
        self.sizes = [SizeLaw(jump.size.mapped(value)) for jump in jumps]
        self._directions = np.array([jump.direction for jump in jumps])
        counts, rates, outcomes = [0] * size, {}, {}
        for kind, jump in enumerate(jumps):
            for (state, end), rate in jump.rates.items():
                rates[0, state, counts[state]], outcomes[state, counts[state]] = value(rate), (kind, end)
                counts[state] += 1
        self._rates = Table.of((1, size, max(counts)), rates)
        self.kinds, self.ends = np.zeros((2, size, max(counts)), dtype=int)
        for at, outcome in outcomes.items():
            self.kinds[at], self.ends[at] = outcome
        self.varies = bool(self._rates.formulas)

    def __bool__(self) -> bool:
        return bool(self.kinds.size)

    def rates(self, state: Array, level: Array) -> Array:
        return self._rates(np.zeros_like(state), state, level)

    def rates_up(self, state: Array, level: Array) -> Array:
        return np.asarray(self.rates(state, level) * (self._directions[self.kinds[state]] > 0))

    def changes_of_state(self, state: Array, level: Array) -> Array:
        """The rates of the jumps that end in each other state."""
        rows, changes = np.arange(len(state)), np.zeros((len(state), len(self.ends)))
        np.add.at(changes, (rows[:, None], self.ends[state]), self.rates(state, level))
        changes[rows, state] = 0
        return changes

    def drawn(self, state: Array, column: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """The signed sizes of these outcomes, and the states in which they end."""
        kinds, leaps = self.kinds[state, column], np.zeros(len(state))
        for kind in np.unique(kinds):
            own = np.flatnonzero(kinds == kind)
            leaps[own] = self._directions[kind] * self.sizes[kind].drawn(len(own), random)
        return leaps, self.ends[state, column]
