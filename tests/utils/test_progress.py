import re
import sys

import pytest
from torch_geometric.data import Data

from pyg_relprop import AutoPropagate, TwoStepPropagate, compare
from pyg_relprop.utils import progress

from reference import random_graph

Y, EDGES, MASK, _ = random_graph(0)


@pytest.fixture
def drawn(capsys, monkeypatch):
    """Gives what some work draws, as if it were long and on a terminal."""
    monkeypatch.setattr(progress, "BAR_DELAY", 0)

    def run(work, is_terminal=True):
        with monkeypatch.context() as patch:
            patch.setattr(sys.stderr, "isatty", lambda: is_terminal)
            work()
        out, err = capsys.readouterr()
        assert not out
        return err

    return run


def test_a_direct_call_names_its_stages(drawn):
    text = drawn(lambda: AutoPropagate()(Y, EDGES, MASK))
    for stage in ("links", "base learners: role", "round 2: link pattern", "finish"):
        assert f"AutoPropagate: {stage}" in text
    shares = list(map(int, re.findall(r"(\d+)%", text)))
    assert shares == sorted(shares) and 90 < shares[-1] <= 100


@pytest.mark.parametrize("method", [AutoPropagate, TwoStepPropagate])
@pytest.mark.parametrize("is_terminal", [False, True])
@pytest.mark.parametrize("option", [None, False, True])
def test_when_a_bar_shows(drawn, method, is_terminal, option):
    text = drawn(lambda: method(progress=option)(Y, EDGES, MASK), is_terminal)
    assert bool(text) == (is_terminal if option is None else option)


def test_quick_work_shows_none(drawn, monkeypatch):
    monkeypatch.setattr(progress, "BAR_DELAY", 1000)
    assert not drawn(lambda: AutoPropagate()(Y, EDGES, MASK))


def test_rows_follow_compare(drawn):
    data, methods = Data(y=Y, edge_index=EDGES), ["auto", AutoPropagate()]
    assert "auto: finish" in drawn(lambda: compare(data, methods, labelled=0.5, runs=1))
    assert not drawn(
        lambda: compare(data, methods, labelled=0.5, runs=1, progress=False)
    )
