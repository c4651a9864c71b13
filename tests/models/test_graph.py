import numpy as np
import pytest
from scipy.sparse.csgraph import breadth_first_order, connected_components

from derive.process.graph import Graph, is_irreducible


@pytest.mark.parametrize("seed", range(40))
def test_closed_classes_and_reach_are_those_that_scipy_finds(seed):
    random = np.random.default_rng(seed)
    places, size = random.integers(1, 5), random.integers(1, 20)
    patterns = random.random((places, size, size)) < random.uniform(0.3, 2) / size
    links = [(*random.integers(places, size=2).tolist(), random.random(size) < 0.4) for _ in range(places)]
    whole = np.zeros((places, size, places, size), dtype=bool)
    for place, pattern in enumerate(patterns):
        whole[place, :, place] = pattern
    for source, target, states in links:
        whole[source, :, target] |= np.diag(states)
    whole = whole.reshape(places * size, -1)
    count, label = connected_components(whole, connection="strong")
    closed = [np.flatnonzero(label == one) for one in range(count) if not whole[label == one][:, label != one].any()]
    graph = Graph(list(patterns), links)
    assert [nodes.tolist() for nodes in graph.closed_classes()] == sorted(nodes.tolist() for nodes in closed)
    assert graph.reached(0).tolist() == sorted(breadth_first_order(whole, 0, return_predecessors=False))


@pytest.mark.parametrize("size", [2, 3, 33, 34, 64, 65])
def test_a_cycle_is_irreducible_until_it_is_cut(size):
    cycle = np.roll(np.eye(size, dtype=bool), 1, axis=1)
    assert is_irreducible(cycle) and is_irreducible(~np.eye(size, dtype=bool))
    cycle[-1] = False
    assert not is_irreducible(cycle) and not is_irreducible(cycle.T)
