"""First-order models in a finite buffer, by Gauss collocation of the backward equations in float64.

It shares no code with fluidq, and reads a model's keys as docs/models.md defines them. Drifts must keep their signs
within a regime. A column is a state, or a phase of a jump with the state that it ends in. Each column has a Legendre
series on each panel, and each state a value on each level between panels. The stationary law is the left null vector.
"""

from functools import cache
from itertools import product

import numpy as np
import sympy as sp
from numpy.polynomial import legendre
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu


@cache
def function(entry):
    return sp.lambdify(sp.Symbol("x"), sp.sympify(str(entry)), "math")


def vector(entries, x):
    return np.array([0 if entry == "*" else function(entry)(x) for entry in entries], dtype=float)


def matrix(rows, x):
    return np.array([vector(row, x) for row in rows])


def phase_type(size):
    if "initial" in size:
        return vector(size["initial"], 0), matrix(size["generator"], 0)
    count = size.get("phases", 1)
    return np.eye(count)[0], (np.eye(count, k=1) - np.eye(count)) * count / float(size["mean"])


class Jump:
    """The jumps of one table that end in the state `to`, with their phases in the columns from `first`."""

    def __init__(self, table, sources, to, first):
        self.sources, self.to, self.rate = sources, to, table["rate"]
        self.sign = -1 if table.get("direction") == "down" else 1
        self.initial, self.generator = phase_type(table["size"])
        self.columns = slice(first, first + len(self.initial))
        self.remaining = np.linalg.solve(-self.generator, np.ones(len(self.initial)))


class Collocation:
    """States count from 0. Every level that a measure names must be an end, a threshold or one of `marks`."""

    def __init__(self, keys, marks=(), order=28):
        self.keys, self.order, self.regimes = keys, order, keys.get("regime", [keys])
        thresholds = [regime["until"] for regime in self.regimes[:-1]]
        self.levels = sorted({keys.get("floor", 0), *thresholds, *marks, keys["buffer"]})
        self.top = len(self.levels) - 1
        self.tables = [self.regimes[sum(until <= low for until in thresholds)] for low in self.levels[:-1]]
        self.states = self.columns = len(self.regimes[0]["drift"])
        self.jumps = []
        for table in keys.get("jump", []):
            sources = [state - 1 for state in table.get("state", range(1, self.states + 1))]
            for group, to in [(sources, table["to"] - 1)] if "to" in table else [([i], i) for i in sources]:
                self.jumps.append(Jump(table, group, to, self.columns))
                self.columns = self.jumps[-1].columns.stop
        self.nodes, self.weights = legendre.leggauss(order)
        self.series = np.arange(self.top * self.columns * (order + 1)).reshape(self.top, self.columns, order + 1)
        self.points = self.series.size + np.arange((self.top + 1) * self.states).reshape(-1, self.states)
        self.size = self.series.size + self.points.size
        self.ends = {1: np.ones(order + 1), -1: (-1.0) ** np.arange(order + 1)}
        # By equation: whether time passes in it, where, in which state, and how much fluid it loses.
        self.clock, self.level, self.state, self.loss = np.zeros((4, self.size))
        self.entries, self.arrivals = [], []
        for panel in range(self.top):
            self.collocate(panel)
        for k, i in product(range(self.top + 1), range(self.states)):
            self.leave_or_rest(k, i)
        self.mass = self.stationary()

    def put(self, rows, columns, values):
        self.entries.append([part.ravel() for part in np.broadcast_arrays(rows, columns, values)])

    def rates(self, generator, x):
        rates = np.zeros((self.columns, self.columns))
        rates[: self.states, : self.states] = matrix(generator, x)
        for jump in self.jumps:
            rate = vector(jump.rate if isinstance(jump.rate, list) else [jump.rate] * self.states, x)
            rates[jump.sources, jump.columns] = np.outer(rate[jump.sources], jump.initial)
            rates[jump.columns, jump.columns] = jump.generator
            rates[jump.columns, jump.to] = -jump.generator.sum(axis=1)
        return rates - np.diag(rates.sum(axis=1))

    def drifts(self, panel, x):
        phases = [jump.sign for jump in self.jumps for _ in jump.initial]
        return np.append(vector(self.tables[panel]["drift"], x), phases)

    def signs(self, panel):
        return np.sign(self.drifts(panel, float(self.levels[panel] + self.levels[panel + 1]) / 2)).astype(int)

    def collocate(self, panel):
        low, high = map(float, self.levels[panel : panel + 2])
        xs, series = low + (high - low) * (self.nodes + 1) / 2, self.series[panel]
        values = legendre.legvander(self.nodes, self.order)
        slopes = values[:, :-1] @ legendre.legder(np.eye(self.order + 1)) * 2 / (high - low)
        rates = np.array([self.rates(self.tables[panel]["generator"], x) for x in xs])
        drifts = np.array([self.drifts(panel, x) for x in xs])
        for i, sign in enumerate(self.signs(panel)):
            rows, last = series[i, :-1], series[i, -1]
            self.clock[rows], self.level[rows], self.state[rows] = i < self.states, xs, i
            self.put(rows[:, None], series[i], drifts[:, i, None] * slopes)
            for j in np.flatnonzero(rates[:, i].any(axis=0)):
                self.put(rows[:, None], series[j], rates[:, i, j, None] * values)
            if sign:
                self.put(last, series[i], -self.ends[sign])
                self.arrive(last, panel + (sign > 0), i, sign)
            else:
                self.put(last, last, 1.0)

    def arrive(self, row, k, column, sign):
        """Records what follows an arrival on level k. It is kept apart, because a passage replaces it."""
        jump = next((jump for jump in self.jumps if jump.columns.start <= column < jump.columns.stop), None)
        state = jump.to if jump else column
        if k in (0, self.top):
            switch = self.keys.get("switch_at_full" if k else "switch_at_empty", np.eye(self.states))
            onward = self.points[k], vector(switch[state], 0)
            if jump and k:
                self.loss[row] = jump.remaining[column - jump.columns.start]
        elif jump:
            onward = self.series[k - (sign < 0), column], self.ends[-sign]
        else:
            onward = self.points[k, state], 1.0
        self.arrivals.append((row, self.levels[k], state, onward))

    def leave_or_rest(self, k, i):
        row, x = self.points[k, i], float(self.levels[k])
        above, below = (self.signs(panel)[i] if 0 <= panel < self.top else None for panel in (k, k - 1))
        if above == 1 or (below == -1 and above != 0):
            sign = 1 if above == 1 else -1
            self.put(row, row, -1.0)
            self.put(row, self.series[k - (sign < 0), i], self.ends[-sign])
            return
        self.clock[row], self.level[row], self.state[row] = 1, x, i
        if k in (0, self.top):
            own = self.keys.get("generator_at_full" if k else "generator_at_empty")
        else:
            under = self.tables[k - 1]
            own = under.get("generator_at_threshold") if under.get("until") == self.levels[k] else None
        rates = self.rates(own or self.tables[min(k, self.top - 1)]["generator"], x)[i]
        self.put(row, self.points[k], rates[: self.states])
        if k == self.top:
            self.loss[row] = self.drifts(k - 1, x)[i]
        for jump in self.jumps:
            panel, into = k - (jump.sign < 0), rates[jump.columns]
            if 0 <= panel < self.top:
                self.put(row, self.series[panel, jump.columns], np.outer(into, self.ends[-jump.sign]))
            else:
                self.put(row, self.points[k, jump.to], into.sum())
                self.loss[row] += into @ jump.remaining * (jump.sign > 0)

    def operator(self, more, stops=()):
        onward = [(row, *onward) for row, level, _, onward in self.arrivals if level not in stops]
        extra = [[part.ravel() for part in np.broadcast_arrays(*entry)] for entry in [*onward, *more]]
        rows, columns, values = map(np.concatenate, zip(*self.entries, *extra, strict=True))
        return csc_array((values, (rows, columns)), shape=(self.size, self.size))

    def stationary(self):
        """The m with m L = 0 and m · clock = 1 solves m (L + clock e) = e, if e is not orthogonal to constants."""
        pinned = self.points[0, 0]
        factors = splu(self.operator([(np.arange(self.size), pinned, self.clock)]))
        return factors.solve(1.0 * (np.arange(self.size) == pinned), "T")

    def expect(self, of, states=None):
        chosen = 1 if states is None else np.isin(self.state, states)
        return self.mass @ (self.clock * chosen * of(self.level))

    def loss_rate(self):
        return self.mass @ self.loss

    def pdf(self, level, states):
        k = self.levels.index(level)
        panel = min(k, self.top - 1)
        low, high = self.levels[panel : panel + 2]
        density = self.mass[self.series[panel, states, :-1]].sum(axis=0) / self.weights * 2 / float(high - low)
        return legendre.legval(1 if k == self.top else -1, legendre.legfit(self.nodes, density, self.order - 1))

    def passage(self, start, stops, reward, discount=0):
        """Solves (L - discount) u = -reward, where nothing follows an arrival on one of the stops."""
        values = -float(discount) * legendre.legvander(self.nodes, self.order)
        series, points = self.series[:, : self.states], self.points.ravel()
        inside = series[..., :-1, None], series[..., None, :], values
        resting = points, points, -float(discount) * self.clock[points]
        solution = splu(self.operator([inside, resting], stops)).solve(-reward)
        return solution[self.points[self.levels.index(start[0]), start[1]]]

    def hit(self, start, target, before=None, discount=0, state=None):
        """From a start (level, state) on neither of the two levels."""
        reward = np.zeros(self.size)
        for row, level, arriving, _ in self.arrivals:
            reward[row] = level == target and state in (None, arriving)
        return self.passage(start, (target, before), reward, discount)

    def mean_hit_time(self, start, target, before=None):
        return self.passage(start, (target, before), self.clock)
