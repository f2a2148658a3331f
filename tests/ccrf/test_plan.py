import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo import HdrVideoError
from hdrvideo.ccrf.plan import GRAPHS, checked_ev, make_plan


def test_the_papers_two_graphs():
    ev = checked_ev(0.7 * np.arange(8))
    tree, lattice = make_plan(ev, "tree"), make_plan(ev, "lattice")
    assert (len(tree.nodes), [pair.stops for pair in tree.pairs]) == (7, [0.7, 1.4, 2.8])
    assert (len(lattice.nodes), [pair.stops for pair in lattice.pairs]) == (28, [0.7])


@given(st.lists(st.floats(0.1, 2), min_size=1, max_size=15), st.sampled_from(GRAPHS), st.randoms())
def test_every_node_joins_inputs_at_its_tables_ratio(steps, graph, random):
    ev = list(np.cumsum([0, *steps]))
    random.shuffle(ev)
    plan = make_plan(checked_ev(ev), graph)
    assert plan.slots[-1] == set(range(len(ev)))
    for index, node in enumerate(plan.nodes, len(ev)):
        short, long = (min(ev[slot] for slot in plan.slots[side]) for side in (node.short, node.long))
        assert max(node.short, node.long) < index
        assert node.pair.stops == pytest.approx(long - short, abs=1e-5) and node.pair.stops <= 8


def test_ev_keeps_its_order_and_starts_from_its_shortest():
    assert checked_ev(["2", "-2", "0"]) == (4, 0, 2)


@pytest.mark.parametrize("ev", [[0], range(17), [0, np.nan], [0, 3, 3], [1, 64], ["0", "x"], None])
def test_bad_ev(ev):
    with pytest.raises(HdrVideoError, match=r"^ev must"):
        checked_ev(ev)
