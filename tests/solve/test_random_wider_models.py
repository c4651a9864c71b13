"""Seeded random models that mix regimes, rates that vary, jumps, switches and a floor, against collocation.

FLUIDQ_RANDOM_MODELS sets how many models are drawn, and FLUIDQ_RANDOM_SEED the first seed.
"""

import os
import random
from fractions import Fraction

import numpy as np
import pytest

import fluidq as fq
from collocation_oracle import Collocation

FIRST = int(os.environ.get("FLUIDQ_RANDOM_SEED", "0"))
SEEDS = range(FIRST, FIRST + int(os.environ.get("FLUIDQ_RANDOM_MODELS", "6")))
# Positive and of moderate size on every buffer that is drawn.
SHAPES = ("(1 + x/4)", "(1 - x/5)", "(1 + x^2/4)", "4/(4 + x)", "exp(x/4)")


def moderate(draw):
    return Fraction(draw.randint(5, 25), 10)


def rate(draw, varies, sign=1):
    constant = sign * moderate(draw)
    return f"({constant})*{draw.choice(SHAPES)}" if varies and draw.random() < 0.5 else constant


def generator(draw, size, varies=False):
    """Irreducible through one cycle. Half have nothing else, which makes modes complex."""
    fill = draw.choice([0, 0.5])

    def entry(i, j):
        return rate(draw, varies) if j == (i + 1) % size or draw.random() < fill else 0

    return [["*" if i == j else entry(i, j) for j in range(size)] for i in range(size)]


def chances(draw, size):
    picks = draw.choices(range(size), k=3)
    return [Fraction(picks.count(i), 3) for i in range(size)]


def jump(draw, size, direction, varies):
    first, second = moderate(draw), moderate(draw)
    sizes = (
        {"mean": first / 2},
        {"mean": first / 2, "phases": 2},
        {"initial": chances(draw, 2), "generator": [[-2 * first, first], [second / 2, -second]]},
    )
    rates = [rate(draw, varies) for _ in range(size)]
    table = {"rate": draw.choice([rates, rates[0]]), "size": draw.choice(sizes), "direction": direction}
    if size > 2 or draw.random() < 0.5:
        table["state"] = draw.sample(range(1, size + 1), draw.randint(1, min(size, 2)))
    if draw.random() < 0.5:
        table["to"] = draw.randint(1, size)
    return table


def model_keys(draw):
    """Some state or jump goes up through all regimes and another down, so that every level is reached."""
    size, varies = draw.randint(1, 4), draw.random() < 0.75
    directions = [name for name in ("up", "down") if draw.random() < 0.35]
    needed = [sign for name, sign in (("up", 1), ("down", -1)) if name not in directions]
    if len(needed) > size:
        directions, needed = draw.choice([(["up"], [-1]), (["down"], [1])])
    fixed = dict(zip(draw.sample(range(size), len(needed)), needed, strict=True))
    level = floor = draw.choice([0, 0, Fraction(-3, 2), Fraction(1, 3)])
    tables = []
    for _ in range(draw.randint(1, 3)):
        here, level = varies and draw.random() < 0.6, level + moderate(draw) / 2
        drift = [rate(draw, here, fixed.get(i) or draw.choice([-1, -1, 0, 1, 1])) for i in range(size)]
        tables.append({"generator": generator(draw, size, here), "drift": drift, "until": level})
    keys = {"floor": floor, "buffer": tables[-1].pop("until")}
    keys |= {"regime": tables} if len(tables) > 1 else tables[0]
    if directions:
        keys["jump"] = [jump(draw, size, name, varies and draw.random() < 0.4) for name in directions]
    for table in tables[:-1]:
        if draw.random() < 0.4:
            table["generator_at_threshold"] = generator(draw, size)
    for boundary in ("empty", "full"):
        if draw.random() < 0.3:
            keys[f"generator_at_{boundary}"] = generator(draw, size)
        if draw.random() < 0.3:
            keys[f"switch_at_{boundary}"] = [chances(draw, size) for _ in range(size)]
    return keys


def stationary_values(draw, truth):
    state, mean = draw.randrange(truth.states), truth.expect(lambda x: x)
    named, chance, s = state + 1, truth.expect(np.ones_like, [state]), draw.choice([-1, 1]) * moderate(draw)
    a, b, c = (draw.choice(truth.levels) for _ in range(3))
    values = {
        "mean": mean,
        "variance": truth.expect(lambda x: (x - mean) ** 2),
        f"mean(state={named})": truth.expect(lambda x: x, [state]),
        f"cdf({a}, state={named})": truth.expect(lambda x: x <= float(a), [state]),
        f"cdf({b}, given={named})": truth.expect(lambda x: x <= float(b), [state]) / chance,
        f"tail({c})": truth.expect(lambda x: x > float(c)),
        f"pdf({a})": truth.pdf(a, range(truth.states)),
        f"pdf({b}, state={named})": truth.pdf(b, [state]),
        f"transform({s})": truth.expect(lambda x: np.exp(-float(s) * x)),
        "loss_rate": truth.loss_rate(),
    }
    return values | {f"atom({y})": truth.expect(lambda x, y=y: x == float(y)) for y in truth.levels}


def passage_values(draw, truth, start):
    a, b = draw.sample([level for level in truth.levels if level != start[0]], 2)
    s, state = moderate(draw), draw.randrange(truth.states)
    return {
        f"hit({a}, before={b})": truth.hit(start, a, before=b),
        f"hit({b}, discount={s})": truth.hit(start, b, discount=s),
        f"hit({a}, state={state + 1})": truth.hit(start, a, state=state),
        f"mean_hit_time({a})": truth.mean_hit_time(start, a),
        f"mean_hit_time({b}, before={a})": truth.mean_hit_time(start, b, before=a),
    }


def case(seed, order=28):
    """A model's keys, and the oracle's values of its stationary measures and of its passages."""
    draw = random.Random(f"wider {seed}")
    keys = model_keys(draw)
    mark = keys["floor"] + (keys["buffer"] - keys["floor"]) * Fraction(draw.randint(5, 92), 97)
    truth = Collocation(keys, [mark], order)
    start = draw.choice(truth.levels), draw.randrange(truth.states)
    keys["start"] = {"level": start[0], "state": start[1] + 1}
    return keys, stationary_values(draw, truth), passage_values(draw, truth, start)


@pytest.mark.parametrize("seed", SEEDS)
def test_against_collocation(seed):
    keys, stationary, passages = case(seed)
    precise, double = (fq.solve(fq.FluidQueue(**keys), digits) for digits in (15, None))
    for measure, value in (stationary | passages).items():
        # The oracle's round-off is absolute, so its zeros are not exact.
        expected, found = pytest.approx(value, rel=1e-9, abs=1e-11), precise.evaluate(measure)
        assert found.grade in ("certified", "exact"), measure
        assert float(found.value) == expected, measure
        assert float(double.evaluate(measure).value) == expected, measure
