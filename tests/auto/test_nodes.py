"""``nodes=`` chooses rows, and changes none."""

import pytest
import torch
from torch_geometric.data import HeteroData

from pyg_relprop import AutoPropagate
from pyg_relprop.datasets import BlockPattern

from reference import assert_close

DATA = BlockPattern("cyclic", num_nodes=300)[0]
Y, TRAIN = DATA.y, torch.arange(300) % 5 == 0
X = torch.randn(300, 4, generator=torch.manual_seed(0)) + torch.eye(4)[Y]
TYPED = HeteroData(tag={"num_nodes": 300}, paper={"num_nodes": 300, "y": Y})
TYPED["paper", "has", "tag"].edge_index = DATA.edge_index
BASE = {"base": X[:, :3], "val_mask": torch.arange(300) % 5 == 1}
CASES = {
    "classes": ({}, Y, DATA.edge_index, {"x": X}),
    "typed": ({}, Y, TYPED, {}),
    "cut": ({}, Y, DATA.edge_index[:, (DATA.edge_index < 200).all(0)], {"x": X}),
    "base": ({}, Y, DATA.edge_index, BASE),
    "values": ({"regression": True}, Y + X[:, 0], DATA.edge_index, {"x": X}),
    "tasks": ({"multilabel": True}, torch.eye(3)[Y], DATA.edge_index, {}),
}
SOME = [299, 5, 17, 17, 0]


@pytest.mark.parametrize("case", CASES)
def test_the_rows_are_those_of_a_whole_call(case):
    settings, y, graph, options = CASES[case]
    model = AutoPropagate(**settings)
    fitted = model.fit(y, graph, TRAIN, **options)
    assert_close(
        model(y, graph, TRAIN, nodes=SOME, **options), fitted.scores[SOME], 1e-4
    )
    given = {name: own for name, own in options.items() if name != "val_mask"}
    for nodes in (SOME, ~TRAIN, torch.arange(0)):
        found = fitted.predict(graph, y=y, mask=TRAIN, nodes=nodes, **given)
        assert found.shape == fitted.scores[nodes].shape
        assert found.allclose(fitted.scores[nodes], atol=1e-3)


def test_a_fit_shows_its_other_results_for_those_nodes():
    whole, part = (
        AutoPropagate().fit(Y, TYPED, TRAIN, nodes=own) for own in (None, SOME)
    )
    assert_close(part.held_out, whole.held_out[SOME], 1e-4)
    assert part.prediction_sets(0.9).equal(whole.prediction_sets(0.9)[SOME])
    assert_close(part.explain().scores, whole.scores[SOME], 1e-4)


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ([300], "nodes holds node index 300"),
        ([0.5], "nodes must be"),
        ([True], "1 entries"),
    ],
)
def test_wrong_nodes_are_named(nodes, message):
    with pytest.raises(ValueError, match=message):
        AutoPropagate()(Y, DATA.edge_index, TRAIN, nodes=nodes)
