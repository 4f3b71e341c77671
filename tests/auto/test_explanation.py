"""What ``explain`` says of links, features and columns, where the truth is known."""

import pandas
import pytest
import torch
from torch_geometric.datasets import Planetoid

from pyg_relprop import AutoPropagate
from pyg_relprop.datasets import BlockPattern
from pyg_relprop.evaluation import accuracy

DATA = BlockPattern("assortative", ratio=0.3, num_nodes=900, mean_degree=6)[0]
Y, EDGES, TRAIN = DATA.y, DATA.edge_index, torch.arange(900) % 4 == 0
NOISE = torch.randn(900, 6, generator=torch.manual_seed(0))
NUMBERS = NOISE + 1.5 * torch.eye(6)[Y]
RANDOM_LINKS = torch.randint(900, (2, 3000), generator=torch.manual_seed(0))


def test_held_out_scores_foretell_the_test_scores(tmp_path):
    """Within three standard errors."""
    model = AutoPropagate()
    why = model.explain(Y, EDGES, TRAIN, x=NUMBERS)
    calls = {
        "links": model(Y, EDGES, TRAIN),
        "features": model(Y, EDGES[:, :0], TRAIN, x=NUMBERS),
        "both": model(Y, EDGES, TRAIN, x=NUMBERS),
    }
    assert why.scores.equal(calls["both"])
    assert why.held_out["accuracy"].to_dict() == pytest.approx(
        {name: accuracy(scores, Y, ~TRAIN) for name, scores in calls.items()}, abs=0.09
    )
    assert why.held_out["roc_auc"].idxmax() == "both"
    assert set(why.columns.index[:3]) == {0, 1, 2}
    assert "held-out score" in repr(why)
    why.plot().savefig(tmp_path / "picture.png")


def test_random_links_are_worth_nothing():
    why = AutoPropagate().explain(Y, RANDOM_LINKS, TRAIN, x=NUMBERS)
    scores = why.held_out["roc_auc"]
    assert scores["links"] < 0.6 and scores["features"] > 0.85
    assert why.sources["share"].sum() == pytest.approx(1)
    assert why.sources["share"]["features"] > 0.6


def test_the_held_out_score_of_noise_is_chance():
    """On the labels that the stacker is fitted to, it would be about 0.44."""
    scores = []
    for seed in range(3):
        links = torch.randint(900, (2, 3000), generator=torch.manual_seed(seed))
        scores.append(
            AutoPropagate().explain(Y, links, TRAIN).held_out["accuracy"].item()
        )
    majority = float(Y[TRAIN].bincount().max() / TRAIN.sum())
    assert sum(scores) / 3 == pytest.approx(majority, abs=0.03)


def test_without_features_only_the_links_are_scored(tmp_path):
    why = AutoPropagate().explain(Y, EDGES, TRAIN)
    assert list(why.held_out.index) == ["links"] and why.columns.empty
    assert why.sources["share"]["links"] == pytest.approx(1)
    why.plot().savefig(tmp_path / "picture.png")


def test_columns_are_named_and_told_from_the_neighbours():
    x = pandas.DataFrame(NOISE.numpy(), columns=list("abcdef"))
    pairs = torch.arange(900).view(2, -1)
    partner = NOISE.roll(450, 0)
    y = (NOISE[:, 1] + partner[:, 4] > 0).long()
    edges = torch.cat([pairs, pairs.flip(0)], dim=1)
    columns = AutoPropagate().explain(y, edges, TRAIN, x=x).columns
    assert columns.idxmax().to_dict() == {"own": "b", "neighbours": "e"}
    assert (columns[2:] < 0.05).all(axis=None)


@pytest.mark.parametrize("nodes", [[0], [0, 300, 600], [0, 1, 2, 300, 301, 600, 899]])
@pytest.mark.parametrize("multilabel", [False, True])
def test_a_few_labels_give_no_nan(tmp_path, nodes, multilabel):
    y = torch.eye(3)[Y] if multilabel else Y
    model = AutoPropagate(multilabel=multilabel)
    why = model.explain(y, EDGES, torch.tensor(nodes), x=NUMBERS)
    assert why.held_out.notna().all(axis=None) and why.columns.notna().all(axis=None)
    why.plot().savefig(tmp_path / "picture.png")


def test_the_links_of_cora_are_worth_much_though_they_get_no_weight(pyg_root):
    data = Planetoid(pyg_root, "Cora")[0]
    why = AutoPropagate().explain(data.y, data.edge_index, data.train_mask, x=data.x)
    scores = why.held_out["accuracy"]
    assert scores["links"] == pytest.approx(0.759, abs=0.07)  # Their test score.
    assert scores["both"] > scores["features"] + 0.05


def blocks(**options):
    data = BlockPattern("assortative", ratio=0.3, num_nodes=400, mean_degree=6)[0]
    x = torch.randn(400, 4, generator=torch.manual_seed(0)) + torch.eye(4)[data.y]
    return data, x, AutoPropagate().fit(data.y, data.edge_index, range(120), **options)


@pytest.mark.parametrize("node", [150, 300])
def test_a_labels_effect_is_what_a_prediction_without_it_loses(node):
    data, _, fitted = blocks()
    why = fitted.explain(node=node)
    assert why.column == fitted.scores[node].argmax()
    assert why.score == pytest.approx(float(fitted.scores[node].max()), abs=1e-3)
    logits = fitted.scores[node].log()
    assert why.learners["part"].sum() == pytest.approx(
        float(logits.max() - logits.mean()), abs=0.01
    )
    for label, effect in why.labels["effect"][:3].items():
        others = [k for k in range(120) if k != label]
        without = fitted.predict(data.edge_index, y=data.y, mask=others)[
            node, why.column
        ]
        assert effect == pytest.approx(why.score - float(without), abs=2e-3)
    assert why.labels["effect"].abs().iloc[0] > 0.005 and "effect" in repr(why)


def test_without_links_the_label_with_the_same_features_moves_a_node_most():
    x = torch.randn(200, 40, generator=torch.manual_seed(0))
    y, x[199] = (x[:, :20].sum(1) > 0).long(), x[7]
    why = AutoPropagate().fit(y, [[0], [1]], range(150), x=x).explain(node=199)
    assert why.labels.index[0] == 7 and why.labels["effect"][7] > 0


def test_a_training_node_is_explained_without_its_label_and_others_are_refused():
    _, _, fitted = blocks(x=blocks()[1])
    why = fitted.explain(node=3)
    assert why.score < 1 and 3 not in why.labels.index
    with pytest.raises(ValueError, match="node"):
        fitted.explain(node=400)


def test_a_vector_counts_as_one_column():
    data, x, _ = blocks()
    table = pandas.DataFrame({"embedding": list(x[:, :3].numpy()), "noise": x[:, 3]})
    why = AutoPropagate().explain(data.y, data.edge_index, range(200), x=table)
    assert list(why.columns.index) == ["embedding", "noise"]
