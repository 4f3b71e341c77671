"""Node types, edge types and edge features as evidence."""

from dataclasses import replace

import numpy as np
import pandas
import pytest
import torch
from torch_geometric.data import Data, HeteroData

from pyg_relprop import AutoPropagate, TwoHopOperator
from pyg_relprop.auto.learners.table import LEARNERS
from pyg_relprop.auto.metapaths.learners import PathRidge
from pyg_relprop.auto.metapaths.routes import Route
from pyg_relprop.auto.metapaths.search import candidates, ranges_of
from pyg_relprop.auto.stacking import stacker
from pyg_relprop.core.features import mean_of_edges
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.evaluation import accuracy
from pyg_relprop.preprocessing.edge_summaries import EdgeSummary
from pyg_relprop.preprocessing.relations import relations_of

from reference import TORCH_STATES, assert_close, random_graph
from stack import inputs_of, output_of, padded, problem_of, train_with, with_guesses

NODES = 600
MASK = torch.arange(NODES) < 200


def signed(classes=2, seed=0):
    """Random links, and whether each joins like nodes."""
    random = torch.manual_seed(seed)
    y = torch.randint(classes, (NODES,), generator=random)
    edges = torch.randint(NODES, (2, 4 * classes * NODES), generator=random)
    return y, edges, (y[edges[0]] == y[edges[1]]).long()


def papers():
    """Authors keep to a class. Many more links lead to words, which say nothing."""
    random, own = torch.manual_seed(0), torch.arange(NODES)
    y = torch.randint(3, (NODES,), generator=random)
    data = HeteroData(
        word={"num_nodes": 300}, paper={"y": y}, author={"num_nodes": 300}
    )
    authors = y.repeat(3) + 3 * torch.randint(100, (3 * NODES,), generator=random)
    data["author", "writes", "paper"].edge_index = torch.stack([authors, own.repeat(3)])
    words = torch.randint(300, (30 * NODES,), generator=random)
    data["paper", "has", "word"].edge_index = torch.stack([own.repeat(30), words])
    return y, data


def relations(y, links, weight=None, edge_type=None, edge_attr=None):
    problem = problem_of(
        y, links, None, weight, edge_type=edge_type, edge_attr=edge_attr
    )
    return relations_of(problem.features, problem.graph)


def dense(edges, weight, count):
    return torch.zeros(count, count).index_put_(tuple(edges), weight, accumulate=True)


@pytest.mark.parametrize("seed", range(5))
def test_a_route_equals_a_product_of_dense_walks(seed):
    y, edges, _, weight = random_graph(seed, n=40, m=150, weighted=True)
    random, weight = torch.manual_seed(seed), weight.float()
    types = torch.randint(2, weight.shape, generator=random)
    typed = relations(y, edges, weight, types)
    hops = {hop.name: hop for hop in typed.hops}
    first, second = (
        dense(edges[:, types == k], weight[types == k], 40) for k in (0, 1)
    )
    matrices = {
        "relation 0": first,
        "relation 1 reversed": second.T,
        "relation 0 either way": first + first.T,
    }
    nodes, holders = (
        torch.randperm(40, generator=random)[:k].sort()[0] for k in (9, 25)
    )
    values = torch.randn(25, 2, 3, generator=random)
    wanted = torch.zeros(40, 6).index_copy_(0, holders, values.flatten(1))
    for matrix in reversed(matrices.values()):
        wanted = (matrix / matrix.sum(1, keepdim=True)).nan_to_num() @ wanted
    found = Route(typed, tuple(map(hops.get, matrices)), Nodes(nodes, nodes)).mean(
        values, holders
    )
    assert_close(found.flatten(1), wanted[nodes])


def test_ranges_divide_the_edges_that_have_a_value():
    y, edges, is_alike = signed()
    values = torch.stack([torch.rand(len(is_alike)), is_alike, 0 * is_alike], dim=1)
    values[::10, 0] = torch.nan
    found = relations(y, edges, edge_attr=values)
    columns = ranges_of(found, found.hops[0])
    sizes = {
        column: [len(found.arcs(part)[0].within(part.within).source) for part in parts]
        for column, parts in columns.items()
    }
    assert list(sizes) == [0, 1] and sizes[1] == is_alike.bincount().tolist()
    assert sum(sizes[0]) == 4320 and sizes[0] == pytest.approx([1080] * 4, abs=1)


def test_summaries_of_a_nodes_edges():
    edges, values = [[0, 0, 1, 0], [1, 2, 2, 3]], [[1.0], [4], [np.nan], [np.nan]]
    found = relations([0, 1, 0, 1], edges, edge_attr=values)
    both_ways = [[2.5, np.nan], [np.nan, 1], [np.nan, 4], [np.nan, np.nan]]
    np.testing.assert_array_equal(
        EdgeSummary.of_means(found).transform(found).blocks[0].matrix.sort()[0],
        np.sort(both_ways),
    )
    degrees = (
        EdgeSummary.of_counts(found).transform(found).blocks[0].matrix.expm1().round()
    )
    assert sorted(degrees.T.tolist()) == [[0, 1, 2, 1], [3, 1, 0, 0]]


@pytest.mark.parametrize("width", [1, 8, 300])
def test_means_of_many_edges_equal_those_of_pandas(width):
    random, count = torch.manual_seed(width), 400_000 // width
    ends = torch.randint(50, (count,), generator=random)
    values = torch.randn(count, width, generator=random)
    values[: count // 2 : 3, 0] = torch.nan
    nodes = torch.tensor([41, 3, 50, 17])
    wanted = pandas.DataFrame(values.double().numpy()).groupby(ends.numpy()).mean()
    found = mean_of_edges(ends, values, nodes, 51)
    np.testing.assert_allclose(found, wanted.reindex(nodes.numpy()), atol=1e-7)


def test_a_relation_listed_in_both_directions_counts_once():
    y, data = papers()
    expected = AutoPropagate()(y, data, MASK)
    data["paper", "by", "author"].edge_index = data["writes"].edge_index.flip(0)
    data["word", "in", "paper"].edge_index = data["has"].edge_index.flip(0)
    assert len(relations(y, data).hops) == 4
    assert (
        AutoPropagate()(y, data, MASK).argmax(1) == expected.argmax(1)
    ).float().mean() > 0.97


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize("name", ["edge_type", "edge_attr"])
def test_a_signed_vote_is_found(name, classes):
    y, edges, signs = signed(classes)
    if name == "edge_attr":
        noise = torch.rand(len(signs), 2)
        signs = noise + torch.stack([0 * signs, 2 * signs], dim=1)
    assert accuracy(AutoPropagate()(y, edges, MASK, **{name: signs}), y, ~MASK) > 0.98
    assert accuracy(AutoPropagate()(y, edges, MASK), y, ~MASK) < 1 / classes + 0.1


def test_a_signed_vote_on_a_large_graph():
    y, edges, signs = signed()
    scores = AutoPropagate()(padded(y, -1), edges, MASK.nonzero(), edge_type=signs)
    assert accuracy(scores[:NODES], y, ~MASK) > 0.98


@pytest.mark.parametrize("is_little", [False, True])
def test_rounds_follow_the_metapaths_unless_those_gain_little(is_little, monkeypatch):
    if is_little:  # Really, it takes thousands of labels to be sure of that.
        monkeypatch.setattr(stacker, "STALLED", 100)
    y, edges, signs = signed()
    kept = (signs == 1) | (torch.arange(len(signs)) % 5 < 3)
    training = train_with(LEARNERS, y, edges[:, kept], MASK, edge_type=signs[kept])
    has_metapath = [
        any(isinstance(own, PathRidge) for own in one.learners)
        for one in training.stacking.stack.rounds
    ]
    assert sum(has_metapath) == 1 and has_metapath[-1] == is_little


def test_one_hot_edge_features_keep_their_direction():
    """Each link is listed both ways, and a flag marks the way that it points."""
    random = torch.manual_seed(0)
    source = torch.arange(NODES).repeat(3)
    target = torch.randint(NODES, source.shape, generator=random)
    y = (torch.zeros(NODES).index_add_(0, target, torch.ones(len(target))) > 2.5).long()
    edges = torch.stack([torch.cat([source, target]), torch.cat([target, source])])
    flag = (torch.arange(edges.size(1)) < len(source)).long()
    for values in (flag[:, None].float(), torch.eye(2)[flag]):
        assert len(relations(y, edges, edge_attr=values).hops) == 3
        assert (
            accuracy(AutoPropagate()(y, edges, MASK, edge_attr=values), y, ~MASK) > 0.95
        )


def test_a_signed_vote_for_tasks():
    y, edges, signs = signed()
    tasks = torch.stack([y, 1 - y, y], dim=1).float()
    scores = AutoPropagate(multilabel=True)(tasks, edges, MASK, edge_type=signs)
    assert ((scores > 0.5) == tasks)[~MASK].float().mean() > 0.98


def test_explain_names_the_path_that_tells():
    y, data = papers()
    why = AutoPropagate().explain(y, data, MASK)
    alone = why.evidence["accuracy_alone"]
    assert alone["paper, author, paper"] > 0.9
    assert not (alone[alone.index.str.fullmatch("paper, word.*")] > 0.5).any()
    y, edges, signs = signed()
    why = AutoPropagate().explain(y, edges, MASK, edge_type=signs)
    assert "relation" in why.evidence.index[0]


def test_each_type_keeps_its_own_features():
    y, data = papers()
    random, mask = torch.manual_seed(1), torch.arange(NODES) < 45
    data["author"].num_nodes = NODES  # No two papers share one.
    data["writes"].edge_index = torch.arange(NODES).repeat(2, 1)
    data["author"].x = torch.eye(3)[y] + torch.randn(NODES, 3, generator=random) / 5
    data["word"].x = torch.randn(300, 20, generator=random)
    with_x, without = (AutoPropagate()(y, data, mask, x=x) for x in (data.x_dict, None))
    assert with_x.shape == (NODES, 3)
    assert accuracy(with_x, y, ~mask) > 0.95 > 0.5 > accuracy(without, y, ~mask)


def test_edge_features_of_hetero_data_go_by_type():
    y, edges, signs = signed()
    data = HeteroData(shop={"num_nodes": 5}, user={"num_nodes": NODES})
    data["user", "visits", "shop"].edge_index = torch.tensor([[0, 1, 2], [0, 0, 4]])
    data["user", "rates", "user"].update({"edge_index": edges, "edge_attr": signs})
    scores = AutoPropagate()(y, data, MASK, edge_attr=data.edge_attr_dict)
    assert accuracy(scores, y, ~MASK) > 0.98


def test_edges_of_no_weight_take_their_types_with_them():
    y, edges, signs = signed()
    kept = torch.arange(len(signs)) % 3 > 0
    found = AutoPropagate()(
        y, edges, MASK, kept.float(), edge_type=signs, edge_attr=signs
    )
    edges, signs = edges[:, kept], signs[kept]
    weight = torch.ones(len(signs))
    assert_close(
        found, AutoPropagate()(y, edges, MASK, weight, edge_type=signs, edge_attr=signs)
    )


@pytest.mark.parametrize("seed", range(4))
def test_types_of_pure_noise_change_nothing(seed):
    y, edges, signs = signed(3, seed)
    edges = edges[:, signs.bool() | (torch.rand(len(signs)) < 0.2)][:, :1500]
    types = torch.randint(5, (1500,))
    assert_close(
        AutoPropagate()(y, edges, MASK, edge_type=types),
        AutoPropagate()(y, edges, MASK),
    )


def test_hundreds_of_relations_give_a_bounded_list():
    y, edges, signs = signed()
    types = torch.where(signs > 0, 0, torch.randint(1, 400, signs.shape))
    assert accuracy(AutoPropagate()(y, edges, MASK, edge_type=types), y, ~MASK) > 0.98
    assert 0 < len(candidates(inputs_of(y, edges, MASK, edge_type=types))) <= 4 * 64


def test_no_other_label_has_a_say():
    y, data = papers()
    expected = AutoPropagate()(y, data, MASK)
    data["paper"].y = other = torch.where(MASK, y, (y + 1) % 3)
    assert torch.equal(AutoPropagate()(other, data, MASK), expected)


def test_a_label_never_returns_to_its_node():
    """With random labels, only a leak could make a path look right."""
    y, data = papers()
    y = y[torch.randperm(NODES, generator=torch.manual_seed(3))]
    data["paper", "cites", "paper"].edge_index = torch.arange(NODES).repeat(2, 1)
    inputs = with_guesses(inputs_of(y, data, MASK))
    held = [own.fit(replace(inputs)).out_of_fold for own in candidates(inputs)]
    assert len(held) >= 10
    assert (
        max(inputs.target.score_alone(own, inputs.labels.held_truth) for own in held)
        < 0.48
    )


def test_any_nodes_are_predicted_along_paths_as_among_all():
    y, data = papers()
    data["paper", "cites", "paper"].edge_index = signed()[1]
    data["paper", "in", "venue"].edge_index = torch.stack([torch.arange(NODES), y])
    inputs = with_guesses(inputs_of(y, data, MASK, x={"word": torch.rand(300, 3)}))
    some = inputs.graph.predicted.subset(slice(250, None, 3))
    learners = {own.carries: own for own in candidates(inputs)}
    assert len(learners) == 5
    for own in learners.values():
        assert_close(output_of(own, inputs, some), output_of(own, inputs)[some.places])


def test_torchs_state_does_not_matter():
    y, edges, signs = signed()
    options = {"edge_type": signs, "edge_attr": signs.float()}
    expected = AutoPropagate()(y, edges, MASK, **options)
    for state in TORCH_STATES.values():
        with state():
            found = AutoPropagate()(y, edges, MASK, **options)
        assert_close(found.float(), expected, 1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"edge_type": [0, 1]}, r"edge_type has shape \[2\], but there are 3 edges"),
        ({"edge_attr": np.ones((4, 2))}, "one row for each column of edge_index"),
        ({"edge_type": [0.5, 1, 1]}, "or pass it as edge_attr"),
        ({"edge_attr": [1, np.inf, 1]}, "Clip it"),
        ({"x": {"paper": np.ones((4, 1))}}, "needs a HeteroData object"),
    ],
)
def test_bad_input_with_an_edge_index(options, message):
    with pytest.raises(ValueError, match=message):
        AutoPropagate()([0, 1, 0, -1], [[0, 1, 2], [1, 2, 3]], **options)


def test_bad_input_with_hetero_data():
    y, data = papers()
    cases = {
        "features for 'venue'.*use one of: 'word'": {"x": {"venue": torch.ones(3, 1)}},
        r"x\['word'\] has shape": {"x": {"word": torch.ones(3, 1)}},
        "Leave edge_type out": {"edge_type": [0]},
        "Pass data.edge_attr_dict": {"edge_attr": torch.ones(1800)},
    }
    for message, options in cases.items():
        with pytest.raises(ValueError, match=message):
            AutoPropagate()(y, data, MASK, **options)
    with pytest.raises(ValueError, match="y has 50 rows.*paper has 600"):
        AutoPropagate()(y[:50], data)
    data["author"].y = torch.zeros(300)
    with pytest.raises(ValueError, match=r"del data\['author'\].y"):
        AutoPropagate()(y, data, MASK)


def test_an_operator_has_lost_the_order_of_its_edges():
    y, edges, signs = signed()
    operator = TwoHopOperator()(Data(edge_index=edges, num_nodes=NODES)).two_hop
    with pytest.raises(ValueError, match="Pass edge_index as the graph"):
        AutoPropagate()(y, operator, MASK, edge_type=signs)


def test_a_real_knowledge_graph(real_data):
    with np.load(real_data / "typed/rdf_aifb.npz") as z:
        y, train, test = z["y"], z["train_mask"][:, 0], z["test_mask"][:, 0]
        scores = AutoPropagate()(y, z["edge_index"], train, edge_type=z["edge_type"])
    assert accuracy(scores, y, test) > 0.9  # R-GCN has 95.8% on these 36 nodes.
