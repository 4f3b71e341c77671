"""A model that is fitted once, on graphs that it has not seen."""

import copy
import pickle

import numpy as np
import pandas
import pyarrow
import pytest
import scipy.sparse
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import r2_score
from torch_geometric.data import Batch, Data, HeteroData
from torch_geometric.utils import subgraph

from pyg_relprop import AutoPropagate, TwoHopOperator, compare
from pyg_relprop.datasets import BlockPattern
from pyg_relprop.evaluation import accuracy, roc_auc

from reference import TORCH_STATES, assert_close
from valued_graph import valued_graph

TRAIN = torch.arange(600) % 4 == 0


def graph(seed, pattern="assortative", nodes=600):
    found = BlockPattern(pattern, ratio=0.3, num_nodes=nodes, mean_degree=6, seed=seed)[
        0
    ]
    x = (
        torch.randn(nodes, 8, generator=torch.manual_seed(seed))
        + 1.2 * torch.eye(8)[found.y]
    )
    return Data(x=x, y=found.y, edge_index=found.edge_index)


OLD, NEW = graph(0), graph(1)


@pytest.fixture(scope="module")
def fitted():
    return AutoPropagate().fit(OLD.y, OLD.edge_index, TRAIN, x=OLD.x)


def test_the_scores_are_those_of_a_call_and_of_a_prediction(fitted):
    layer = AutoPropagate()
    before = copy.deepcopy(vars(layer))
    assert layer.fit(OLD.y, OLD.edge_index, TRAIN, x=OLD.x) is not layer
    assert vars(layer).keys() == before.keys()
    assert fitted.scores.equal(layer(OLD.y, OLD.edge_index, TRAIN, x=OLD.x))
    assert_close(
        fitted.predict(OLD.edge_index, x=OLD.x, y=OLD.y, mask=TRAIN), fitted.scores
    )


@pytest.mark.parametrize("pattern", ["assortative", "cyclic"])
@pytest.mark.parametrize("has_features", [False, True])
def test_another_graph_is_predicted_as_by_a_fresh_call(pattern, has_features):
    old, new = graph(0, pattern), graph(1, pattern)
    x, other = (data.x if has_features else None for data in (old, new))
    fitted = AutoPropagate().fit(old.y, old.edge_index, TRAIN, x=x)
    scores = fitted.predict(
        new.edge_index, x=other, y=new.y.where(TRAIN, 7), mask=TRAIN
    )
    fresh = AutoPropagate()(new.y, new.edge_index, TRAIN, x=other)
    assert accuracy(scores, new.y, ~TRAIN) > accuracy(fresh, new.y, ~TRAIN) - 0.03
    assert scores[TRAIN].equal(torch.eye(3)[new.y[TRAIN]])


def test_a_grown_graph(fitted):
    is_old = TRAIN | (torch.arange(600) % 2 == 0)
    edges, _ = subgraph(is_old, OLD.edge_index, relabel_nodes=True)
    earlier = AutoPropagate().fit(OLD.y[is_old], edges, TRAIN[is_old], x=OLD.x[is_old])
    scores = earlier.predict(OLD.edge_index, x=OLD.x, y=OLD.y, mask=TRAIN)
    assert (
        accuracy(scores, OLD.y, ~is_old)
        > accuracy(fitted.scores, OLD.y, ~is_old) - 0.04
    )


def test_one_more_isolated_node_changes_next_to_nothing(fitted):
    x, y = torch.cat([OLD.x, NEW.x[:1]]), torch.cat([OLD.y, NEW.y[:1]])
    scores = fitted.predict(OLD.edge_index, x=x, y=y, mask=TRAIN.nonzero())
    assert (scores[:600].argmax(1) != fitted.scores.argmax(1)).sum() <= 3


@pytest.mark.parametrize("others", ["linked", "isolated", "without features"])
def test_without_labels_the_batch_changes_no_score(others):
    def with_gaps(data, step):
        nodes = torch.arange(data.num_nodes)
        is_kept = (data.edge_index % step > 0).all(0)
        x = data.x.where(nodes[:, None] % step != 1, torch.nan)
        return Data(x=x, y=data.y, edge_index=data.edge_index[:, is_kept])

    model, few = (
        AutoPropagate().fit(with_gaps(OLD, 10)),
        with_gaps(graph(2, nodes=60), 3),
    )
    rest = NEW.clone()
    rest.edge_index = NO_LINKS if others == "isolated" else NEW.edge_index
    rest.x = NEW.x * torch.nan if others == "without features" else NEW.x
    assert_close(model.predict([few, rest])[:60], model.predict(few))


def test_a_heavy_edge_elsewhere_changes_no_score():
    def weights(data):  # A node's strength tells its class.
        return data.y[data.edge_index].sum(0).exp()

    model = AutoPropagate().fit(OLD.y, OLD.edge_index, TRAIN, weights(OLD))
    alone = model.predict(NEW.edge_index, edge_weight=weights(NEW))
    beside = model.predict(
        torch.cat([NEW.edge_index, torch.tensor([[600], [601]])], dim=1),
        edge_weight=torch.cat([weights(NEW), torch.tensor([1e6])]),
    )
    assert accuracy(alone, NEW.y) > 0.7
    assert_close(beside[:600], alone)


def test_a_graph_without_labels_is_predicted_from_features_and_links(fitted):
    scores = fitted.predict(NEW.edge_index, x=NEW.x)
    peer = LogisticRegression().fit(OLD.x[TRAIN], OLD.y[TRAIN]).score(NEW.x, NEW.y)
    assert accuracy(scores, NEW.y) > peer + 0.05
    assert scores.amax(1).mean() == pytest.approx(accuracy(scores, NEW.y), abs=0.07)
    assert fitted.predict(NEW.edge_index, x=NEW.x, y=torch.full((600,), -1)).equal(
        scores
    )
    assert fitted.predict(NEW.edge_index, x=NEW.x, y=NEW.y, mask=[]).equal(scores)


def test_features_count_without_labels_also_where_the_links_alone_were_perfect():
    old, new = (
        BlockPattern("assortative", ratio=0.01, num_nodes=600, seed=s)[0]
        for s in (0, 1)
    )
    x, other = (
        data.x - 1.2 * torch.eye(8)[data.y] + torch.eye(8)[own.y]
        for data, own in ((OLD, old), (NEW, new))
    )
    fitted = AutoPropagate().fit(old.y, old.edge_index, TRAIN, x=x)
    assert accuracy(fitted.predict(new.edge_index, x=other), new.y) > 0.95


def test_degrees_tell_without_labels_or_features():
    def stars(seed):
        hubs = torch.randint(100, (1500,), generator=torch.manual_seed(seed))
        return torch.stack([hubs, 100 + torch.arange(1500) % 500])

    y = (torch.arange(600) < 100).long()
    assert accuracy(AutoPropagate().fit(y, stars(0), TRAIN).predict(stars(1)), y) > 0.99


def test_new_nodes_without_features_fall_back_on_their_links(fitted):
    x = NEW.x.masked_fill(~TRAIN[:, None], torch.nan)
    scores = fitted.predict(NEW.edge_index, x=x, y=NEW.y, mask=TRAIN)
    links = AutoPropagate()(NEW.y, NEW.edge_index, TRAIN)
    assert accuracy(scores, NEW.y, ~TRAIN) > accuracy(links, NEW.y, ~TRAIN) - 0.04


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("labels", [0, 1])
def test_tiny_graphs(fitted, count, labels):
    y = torch.arange(count) % 3
    edges = torch.stack([torch.arange(count - 1), torch.arange(1, count)])[:, :1]
    scores = fitted.predict(edges, x=6 * torch.eye(8)[y], y=y, mask=range(labels))
    assert_close(scores.sum(1), torch.ones(count))
    assert scores[2:].argmax(1).tolist() == y[2:].tolist()


def test_the_forms_of_a_graph_and_its_features(fitted):
    edges = torch.cat([NEW.edge_index, NEW.edge_index.flip(0)], dim=1).unique(dim=1)
    expected = fitted.predict(edges, x=NEW.x)
    matrix = scipy.sparse.coo_array((np.ones(edges.size(1)), tuple(edges.numpy())))
    for links in (
        matrix,
        TwoHopOperator()(Data(edge_index=edges, num_nodes=600)).two_hop,
    ):
        assert_close(fitted.predict(links, x=NEW.x.numpy()), expected)
    for x in (NEW.x.to_sparse(), pandas.DataFrame(NEW.x.numpy())):
        assert_close(fitted.predict(edges, x=x), expected)
    for state in TORCH_STATES.values():
        with state():
            scores = fitted.predict(edges, x=NEW.x)
        assert_close(scores, expected)


def test_tasks():
    old, new = (
        torch.cat([torch.eye(3)[d.y], d.x[:, 5:6] > 0.5], dim=1) for d in (OLD, NEW)
    )
    fitted = AutoPropagate(multilabel=True).fit(old, OLD.edge_index, TRAIN, x=OLD.x)
    assert roc_auc(fitted.predict(NEW.edge_index, x=NEW.x), new) > 0.9
    assert (
        roc_auc(fitted.predict(NEW.edge_index, x=NEW.x, y=new, mask=TRAIN), new, ~TRAIN)
        > 0.9
    )
    with pytest.raises(
        ValueError, match="y has 3 columns, but the model was fitted on 4"
    ):
        fitted.predict(NEW.edge_index, x=NEW.x, y=new[:, :3])


def test_values_keep_their_units_and_shape():
    old, new = valued_graph(), valued_graph(900)
    fitted = AutoPropagate(regression=True).fit(
        1e6 * old.y, old.edges, old.train, x=old.x
    )
    alone = fitted.predict(new.edges, x=new.x)
    helped = fitted.predict(new.edges, x=new.x, y=1e6 * new.y, mask=new.train)
    assert alone.shape == helped.shape == (900,) and alone.dtype == torch.float64
    first, second = (
        r2_score(1e6 * new.y[new.test], v[new.test]) for v in (alone, helped)
    )
    assert first > 0.25 and second > 0.8  # Only labels nearby can tell a node's place.
    bounds = AutoPropagate(regression=True).intervals(
        1e6 * old.y, old.edges, old.train, x=old.x
    )
    assert all(map(torch.equal, fitted.intervals(coverage=0.9), bounds))


def papers(seed, order=("paper", "author", "venue")):
    """An author's features and a paper's venue each tell its class."""
    random, own = torch.manual_seed(seed), torch.arange(600)
    y, venues = (
        torch.randint(3, (600,), generator=random),
        torch.randperm(12, generator=random),
    )
    x = torch.eye(3)[y] + torch.randn(600, 3, generator=random) / 3
    stores = {
        "paper": {"y": y, "num_nodes": 600},
        "author": {"x": x},
        "venue": {"num_nodes": 12},
    }
    data = HeteroData(**{kind: stores[kind] for kind in order})
    data["author", "writes", "paper"].edge_index = own.repeat(2, 1)
    data["paper", "in", "venue"].edge_index = torch.stack(
        [own, venues[y + 3 * (own % 4)]]
    )
    return data


def test_typed_graphs_go_by_the_names_of_their_types():
    old, new = papers(0), papers(1, ("venue", "author", "paper"))
    y, train = new["paper"].pop("y"), torch.arange(600) < 150
    with_features = AutoPropagate().fit(old["paper"].y, old, train, x=old.x_dict)
    assert accuracy(with_features.predict(new, x=new.x_dict), y) > 0.9
    assert with_features.predict(new).equal(with_features.predict(new, x=new.x_dict))
    links = AutoPropagate().fit(old["paper"].y, old, train)
    assert accuracy(links.predict(new, y=y, mask=train), y, ~train) > 0.98
    with pytest.raises(ValueError, match="fitted on HeteroData"):
        links.predict(NEW.edge_index)
    del new["author"].x
    with pytest.raises(ValueError, match="fitted with x for author"):
        with_features.predict(new)


@pytest.mark.parametrize("name", ["edge_type", "edge_attr"])
def test_edge_types_and_features_carry_over(name):
    def signed(seed):
        y = torch.randint(2, (600,), generator=(random := torch.manual_seed(seed)))
        edges = torch.randint(600, (2, 4800), generator=random)
        return y, edges, (y[edges[0]] == y[edges[1]]).long()

    (y, edges, signs), (other, links, marks) = signed(0), signed(1)
    fitted = AutoPropagate().fit(y, edges, TRAIN, **{name: signs})
    scores = fitted.predict(links, y=other, mask=TRAIN, **{name: marks})
    assert accuracy(scores, other, ~TRAIN) > 0.97
    alike = {name: marks[marks > 0]}  # One relation is absent.
    assert (
        accuracy(
            fitted.predict(links[:, marks > 0], y=other, mask=TRAIN, **alike), other
        )
        > 0.9
    )
    with pytest.raises(ValueError, match="fitted with edge"):
        fitted.predict(links)
    if name == "edge_type":
        with pytest.warns(
            UserWarning, match="does not know the edge types 'relation 2'"
        ):
            fitted.predict(links, edge_type=2 * marks)


def table(y, seed):
    """Each column tells one part of a class from 0 to 15."""
    rng, y = np.random.default_rng(seed), np.asarray(y)
    bits = [(y >> place) & 1 for place in range(4)]
    words = rng.integers(200, size=(len(y), 3))
    days = pandas.Timestamp("2020-01-01") + pandas.to_timedelta(
        400 * bits[2] + rng.integers(300, size=len(y)), "D"
    )
    return pandas.DataFrame(
        {
            "size": bits[0] + rng.random(len(y)) / 2,
            "town": np.array([["Oslo", "Rome"], ["Bern", "Lima"]])[
                bits[1], rng.integers(2, size=len(y))
            ],
            "joined": days.strftime("%d/%m/%Y"),
            "about": [
                f"{'fond of cats' if b else 'likes big dogs'} w{w[0]} w{w[1]} w{w[2]}"
                for b, w in zip(bits[3], words, strict=True)
            ],
        }
    )


NO_LINKS = torch.empty(2, 0, dtype=torch.long)
CLASSES = torch.arange(640) % 16


@pytest.fixture(scope="module")
def of_table():
    return AutoPropagate().fit(CLASSES, NO_LINKS, x=table(CLASSES, 0))


def test_columns_go_by_name_and_are_read_as_before(of_table):
    new = table(y := CLASSES.flip(0), 1)
    scores = of_table.predict(NO_LINKS, x=new)
    assert accuracy(scores, y) > 0.9
    mixed = new[["about", "joined", "size", "town"]].assign(unused=1.0)
    upper = mixed.rename(columns=str.upper)
    for x in (mixed, mixed.astype({"town": "category"}), pyarrow.table(mixed), upper):
        assert_close(of_table.predict(NO_LINKS, x=x), scores)
    # Alone, this row's date could be read either way, and its texts look like names.
    row = int(new["joined"].str.match(r"0[1-5]/1").argmax())
    assert_close(
        of_table.predict(NO_LINKS, x=new[row : row + 1]), scores[row : row + 1]
    )


def test_a_new_category_is_unknown(of_table):
    new = table(CLASSES[:20], 1)
    with pytest.warns(UserWarning, match="'town'.* new category 'Kyiv' as unknown"):
        scores = of_table.predict(NO_LINKS, x=new.assign(town="Kyiv"))
    assert scores.equal(of_table.predict(NO_LINKS, x=new.assign(town=None)))
    assert (
        of_table.predict(NO_LINKS, x=new.assign(size=None, joined=None, about=None))
        .isfinite()
        .all()
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda x: x.drop(columns=["town", "size"]),
            "lacks the columns 'size', 'town'",
        ),
        (
            lambda x: x.assign(size="large"),
            "'large' in column 'size' .* expects numbers",
        ),
        (lambda x: x.assign(joined=3.5), "column 'joined' .* expects times"),
        (lambda x: np.ones((20, 4)), "fitted on a table"),
    ],
)
def test_a_table_that_does_not_fit(of_table, change, message):
    with pytest.raises(ValueError, match=message):
        of_table.predict(NO_LINKS, x=change(table(CLASSES[:20], 1)))


def test_columns_of_numbers_go_by_name_too():
    old, new = (
        pandas.DataFrame(d.x.numpy(), columns=list("abcdefgh")) for d in (OLD, NEW)
    )
    fitted = AutoPropagate().fit(OLD.y, OLD.edge_index, TRAIN, x=old)
    expected = fitted.predict(NEW.edge_index, x=NEW.x)
    assert_close(fitted.predict(NEW.edge_index, x=new[list("hgfedcba")]), expected)
    with pytest.raises(ValueError, match="lacks the column 'a'"):
        fitted.predict(NEW.edge_index, x=new.rename(columns={"a": "z"}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "fitted with x"),
        ({"x": NEW.x[:, :7]}, "x has 7 columns, but the model was fitted on 8"),
        ({"x": NEW.x[:500]}, "500"),
        ({"x": pandas.DataFrame({"a": list("abcdefgh") * 75})}, "fitted on an array"),
        ({"x": NEW.x, "mask": TRAIN}, "Pass both, or neither"),
        ({"x": NEW.x, "y": NEW.y + 1}, "class 3, which the model was not fitted on"),
        ({"x": NEW.x, "edge_type": NEW.edge_index[0] % 2}, "fitted without edge types"),
        ({"x": NEW.x, "edge_attr": NEW.edge_index[0]}, "fitted without edge_attr"),
    ],
)
def test_input_that_does_not_fit_the_model(fitted, options, message):
    with pytest.raises(ValueError, match=message):
        fitted.predict(NEW.edge_index, **options)


SMALL = [graph(seed, nodes=60 + 3 * seed) for seed in range(12)]


@pytest.fixture(scope="module")
def of_graphs():
    return AutoPropagate().fit(SMALL[:8])


def test_a_list_or_a_batch_is_one_graph(of_graphs):
    batch = Batch.from_data_list(SMALL[:8])
    assert of_graphs.scores.equal(AutoPropagate()(batch.y, batch.edge_index, x=batch.x))
    others = Batch.from_data_list(SMALL[8:])
    scores = of_graphs.predict(SMALL[8:])
    assert 0.75 < accuracy(scores, others.y) < 1  # Their y is not looked at.
    assert AutoPropagate().fit(batch).predict(others).equal(scores)
    assert of_graphs.predict(others.edge_index, x=others.x).equal(scores)


def test_a_train_mask_says_which_labels_are_seen(of_graphs):
    first, second = (copy.copy(data) for data in SMALL[8:10])
    first.train_mask, count = torch.arange(0, first.num_nodes, 3), first.num_nodes
    scores = of_graphs.predict([second, first])
    assert scores[-count:][::3].equal(torch.eye(3)[first.y[::3]])
    assert_close(scores[:-count], of_graphs.predict(second))
    second.train_mask, second.y = (
        torch.zeros(second.num_nodes, dtype=torch.bool),
        9 + second.y,
    )
    fitted = AutoPropagate().fit([second, first, *SMALL[:3]])
    assert accuracy(fitted.scores[: second.num_nodes], SMALL[9].y) > 0.7


def test_a_list_of_tables_and_of_typed_graphs():
    parts = [Data(y=y, edge_index=NO_LINKS, num_nodes=len(y)) for y in CLASSES.chunk(4)]
    for seed, part in enumerate(parts):
        part.x = table(part.y, seed)
    assert (
        accuracy(AutoPropagate().fit(parts[:3]).predict(parts[3:]), parts[3].y) > 0.85
    )
    new = [papers(2), papers(3, ("venue", "author", "paper"))]
    scores = AutoPropagate().fit([papers(0), papers(1)]).predict(new)
    assert accuracy(scores, torch.cat([data["paper"].y for data in new])) > 0.9


@pytest.mark.parametrize(
    ("graphs", "message"),
    [
        (
            [OLD, Data(y=NEW.y, edge_index=NEW.edge_index)],
            "Only some of the graphs have x",
        ),
        (
            [OLD, Data(x=NEW.x[:, :2], y=NEW.y, edge_index=NEW.edge_index)],
            "differ in their columns",
        ),
        (
            [OLD, Data(x=NEW.x, y=NEW.y[:1], edge_index=NEW.edge_index)],
            "Graph 1 has 600 nodes",
        ),
        (
            [Data(x=NEW.x[:9], y=NEW.y[:9], edge_index=NEW.edge_index), OLD],
            "out of range|9 nodes",
        ),
        ([Data(x=NEW.x, edge_index=NEW.edge_index)], "None of the graphs has y"),
        ([OLD, papers(0)], "only Data or only HeteroData"),
    ],
)
def test_graphs_that_cannot_be_joined(graphs, message):
    with pytest.raises(ValueError, match=message):
        AutoPropagate().fit(graphs)


def test_types_and_weights_that_only_some_graphs_have_are_joined(of_graphs):
    first, second = (copy.copy(data) for data in SMALL[8:10])
    second.edge_weight = torch.rand(second.num_edges, generator=torch.manual_seed(0))
    found = of_graphs.predict([first, second])
    first.edge_weight = torch.ones(first.num_edges)
    assert found.equal(of_graphs.predict(Batch.from_data_list([first, second])))

    old, lacking = papers(0), papers(1)
    del (
        old["author"].x,
        lacking["author"].x,
        lacking["venue"],
        lacking["paper", "in", "venue"],
    )
    old["paper"].train_mask = torch.arange(600) < 150
    fitted = AutoPropagate().fit(old)
    for graphs, rows in (
        ([lacking, old], slice(600, None)),
        ([old, lacking], slice(600)),
    ):
        assert accuracy(fitted.predict(graphs)[rows], old["paper"].y) > 0.98


def test_named_classes_go_by_name():
    names = np.array(["cat", "ant", "bee"])
    fitted = AutoPropagate().fit(
        pandas.Categorical(names[OLD.y], names), OLD.edge_index, TRAIN
    )
    assert fitted.class_names == list(names)
    scores = fitted.predict(
        NEW.edge_index, y=pandas.Categorical(names[NEW.y]), mask=TRAIN
    )
    assert scores.equal(fitted.predict(NEW.edge_index, y=NEW.y, mask=TRAIN))
    graphs = [
        Data(
            y=pandas.Categorical(names[OLD.y], order),
            edge_index=OLD.edge_index,
            num_nodes=600,
        )
        for order in (names, sorted(names))
    ]
    both = AutoPropagate().fit(graphs)
    assert (
        np.array(both.class_names)[both.scores.argmax(1)] == np.tile(names[OLD.y], 2)
    ).all()
    with pytest.raises(ValueError, match="needs numbers"):
        AutoPropagate(regression=True).fit(graphs[:1])


def test_a_graph_without_nodes_is_refused(fitted):
    with pytest.raises(ValueError, match="has no node"):
        fitted.predict(NO_LINKS, x=NEW.x[:0])


def test_graphs_bring_their_own_arguments():
    with pytest.raises(TypeError, match="bring their own mask"):
        AutoPropagate().fit(SMALL, mask=TRAIN)
    with pytest.raises(TypeError, match="Pass y and edge_index"):
        AutoPropagate().fit(OLD.y)


def test_a_copy_predicts_alike(fitted):
    other = pickle.loads(pickle.dumps(fitted))
    assert other.scores.equal(fitted.scores)
    assert other.predict(NEW).equal(fitted.predict(NEW))


def test_layers_that_differ_have_different_names():
    layers = [AutoPropagate(), AutoPropagate(seed=1), AutoPropagate(num_classes=4)]
    names = ["AutoPropagate()", "AutoPropagate(seed=1)", "AutoPropagate(num_classes=4)"]
    assert [
        row.method for row in compare(SMALL[0], layers, runs=1, progress=False).rows
    ] == names
    assert repr(AutoPropagate(multilabel=True)) == "AutoPropagate(multilabel=True)"
    assert repr(AutoPropagate(regression=True)) == "AutoPropagate(regression=True)"
