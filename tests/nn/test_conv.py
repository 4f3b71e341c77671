"""The paper's methods as parts of a network, against dense inverses and finite differences."""

import copy
import pickle

import numpy as np
import pytest
import torch
from torch.autograd import gradcheck
from torch.nn import Linear, Parameter
from torch.nn.functional import binary_cross_entropy, nll_loss
from torch_geometric.data import Batch, Data, HeteroData
from torch_geometric.explain import Explainer, GNNExplainer
from torch_geometric.explain.algorithm.utils import clear_masks, set_masks
from torch_geometric.nn import Sequential, to_hetero
from torch_geometric.transforms import Compose
from torch_geometric.utils import to_torch_coo_tensor, to_undirected

from pyg_relprop import (
    CosineConv,
    CosineOperator,
    CosinePropagate,
    OneStepPropagate,
    TwoHopOperator,
    TwoStepConv,
    TwoStepPropagate,
)

from reference import adjacency, assert_close, cosine, random_graph, walk

Y, EDGES, MASK, WEIGHT = random_graph(0, weighted=True)
X = torch.randn(40, 3, generator=torch.manual_seed(0))
_, FEW_EDGES, _, FEW_WEIGHTS = random_graph(1, n=12, m=30, weighted=True)
OPERATORS = Compose([TwoHopOperator(), CosineOperator(k=4)])
DATA = OPERATORS(Data(x=X, edge_index=EDGES, edge_weight=WEIGHT))
CONVS = {
    "two_hop": lambda alpha=0.8, **more: TwoStepConv(alpha, tol=1e-7, **more),
    "cosine": lambda alpha=0.3, **more: CosineConv(alpha, k=4, **more),
}
LABEL_LAYERS = [
    TwoStepPropagate(0.8, tol=1e-11),
    TwoStepPropagate(0.8, 2, row_normalize=False, tol=1e-11),
    OneStepPropagate(0.8, tol=1e-11),
    CosinePropagate(0.05, k=2),
]


@pytest.fixture(params=CONVS)
def name(request):
    return request.param


def resolvent(matrix, alpha, x):
    return (1 - alpha) * np.linalg.solve(np.eye(len(x)) - alpha * matrix, x.numpy())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("weights", ["none", "fixed", "learned"])
def test_against_a_dense_inverse(seed, weights):
    _, edges, _, weight = random_graph(seed, weighted=weights != "none")
    matrix = adjacency(edges, 40, weight)
    weight = weight.requires_grad_() if weights == "learned" else weight
    for beta in (1, 2):
        found = TwoStepConv(0.9, beta, tol=1e-6)(X, edges, weight)
        assert_close(found, resolvent(walk(matrix, 2 * beta), 0.9, X))
    for mode, alpha in (("undirected", 0.9), ("in", 0.9), ("both", 0.3)):
        found = CosineConv(alpha, 4, mode)(X, edges, weight)
        assert_close(found, resolvent(cosine(matrix, 4, mode), alpha, X))


def test_operators_serve_as_graphs_and_as_matrices():
    matrix = adjacency(EDGES, 40, WEIGHT)
    for name, dense in (
        ("two_hop", walk(matrix, 2)),
        ("cosine", cosine(matrix, 4, "both")),
    ):
        assert_close(CONVS[name]()(X, DATA[name]), CONVS[name]()(X, EDGES, WEIGHT))
        assert_close(DATA[name] @ X, dense @ X.numpy())
        assert_close(DATA[name] @ X[:, 0], dense @ X[:, 0].numpy())
        gradient = torch.func.grad(lambda x, own=DATA[name]: (own @ x)[0].sum())(X)
        assert_close(gradient[:, 0], dense[0])


@pytest.mark.parametrize(
    "conv",
    [
        lambda alpha: TwoStepConv(alpha, 2, tol=1e-12),
        lambda alpha: CosineConv(alpha, 2, "undirected"),
        lambda alpha: CosineConv(alpha, 2, "both"),
    ],
)
def test_gradcheck(conv):
    given = X[:12, :1], FEW_WEIGHTS, torch.tensor(0.3)
    x, weight, alpha = (part.double().requires_grad_() for part in given)
    told = {"fast_mode": True, "atol": 1e-4}
    assert gradcheck(
        lambda x, w, a: conv(a)(x, FEW_EDGES, w), (x, weight, alpha), **told
    )
    assert gradcheck(lambda x, a: conv(a)(x, FEW_EDGES), (x, alpha), **told)
    assert gradcheck(lambda x: conv(0.3)(x, FEW_EDGES), x, **told)


@pytest.mark.parametrize("layer", LABEL_LAYERS, ids=repr)
def test_gradcheck_of_the_weights_and_the_mask_of_a_label_layer(layer):
    soft, weight = X[:12].double().softmax(1), FEW_WEIGHTS.double().requires_grad_()

    def masked(weight, mask):
        set_masks(layer, mask, FEW_EDGES, apply_sigmoid=False)
        try:
            return layer(soft, FEW_EDGES, edge_weight=weight)
        finally:
            clear_masks(layer)

    mask = torch.linspace(0.3, 1, 30).double().requires_grad_()
    assert_close(masked(weight, mask**0), layer(soft, FEW_EDGES, None, weight.detach()))
    assert gradcheck(masked, (weight, mask), fast_mode=True, atol=1e-4)


def test_a_mask_scales_the_normalised_entries_as_in_pygs_layers():
    conv, edges = TwoStepConv(tol=1e-7), to_undirected(EDGES)
    set_masks(conv, torch.zeros(edges.size(1)), edges)  # Its sigmoid is 1/2.
    assert_close(conv(X, edges), resolvent(walk(adjacency(edges, 40), 2) / 4, 0.9, X))


def test_the_values_of_a_sparse_matrix_get_gradients(name):
    edges, weight = to_undirected(EDGES, WEIGHT)
    weight = (weight * torch.linspace(1, 2, len(weight))).requires_grad_()
    adj_t = to_torch_coo_tensor(edges.flip(0), weight, size=40)
    sums = (
        CONVS[name]()(X, *graph).square().sum() for graph in ([adj_t], [edges, weight])
    )
    assert_close(*(torch.autograd.grad(total, weight)[0] for total in sums))


def test_the_saved_tensors_do_not_grow_with_the_iterations():
    def count(tol):
        sizes, conv = [], TwoStepConv(Parameter(torch.tensor(0.99)), tol=tol)
        with torch.autograd.graph.saved_tensors_hooks(
            lambda k: sizes.append(k.numel()), id
        ):
            conv(X.clone().requires_grad_(), EDGES, WEIGHT.clone().requires_grad_())
        return sum(sizes)

    assert count(1e-1) == count(1e-6) > 0


def test_a_learnable_alpha_moves_comes_back_and_is_reset(name):
    conv = CONVS[name](Parameter(torch.tensor(0.05)))
    target, optimizer = (
        CONVS[name](0.2)(X, DATA[name]),
        torch.optim.SGD(conv.parameters(), 0.1),
    )
    conv.alpha.data.fill_(-0.1)
    for _ in range(40):
        optimizer.zero_grad()
        (conv(X, DATA[name]) - target).square().mean().backward()
        optimizer.step()
    assert conv.alpha.item() == pytest.approx(0.2, abs=0.02)
    conv.reset_parameters()
    assert repr(conv).startswith(f"{type(conv).__name__}(alpha=0.05, ")


def test_shapes_and_types(name):
    conv = CONVS[name]()
    expected = conv(X, EDGES)
    assert_close(conv(X[:, 0], EDGES), expected[:, 0])
    assert_close(conv(1e6 * X[:, None], EDGES) / 1e6, expected[:, None])
    for dtype in (torch.float64, torch.bfloat16):
        assert conv(X.to(dtype), EDGES).dtype == dtype
    with torch.autocast("cpu"):
        assert conv(X, EDGES).equal(expected)
    assert conv(X[:, :0], EDGES).shape == (40, 0)
    assert_close(conv(X, EDGES[:, :0]), (1 - conv.alpha) * X)


def test_no_value_crosses_between_the_graphs_of_a_batch(name):
    other = OPERATORS(Data(x=X[:12], edge_index=FEW_EDGES, edge_weight=FEW_WEIGHTS))
    batch, conv = Batch.from_data_list([DATA, other]), CONVS[name]()
    expected = torch.cat([conv(data.x, data[name]) for data in (DATA, other)])
    assert_close(conv(batch.x, batch[name]), expected)


def test_the_cache_keeps_the_first_graph_until_a_reset(name):
    conv = CONVS[name](cached=True)
    with torch.inference_mode():
        first = conv(X, EDGES)
    for same in (conv, copy.deepcopy(conv), pickle.loads(pickle.dumps(conv))):
        assert_close(same(X.clone().requires_grad_(), EDGES[:, :50]), first)
    with pytest.raises(ValueError, match="cached=False"):
        conv(X[:12], FEW_EDGES)
    conv.reset_parameters()
    assert conv(X, EDGES[:, :50]).equal(CONVS[name]()(X, EDGES[:, :50]))


def test_an_operator_of_the_whole_graph_is_refused_on_a_subgraph(name):
    part = DATA.subgraph(torch.arange(20))
    for call in (CONVS[name](), lambda x, operator: operator @ x):
        with pytest.raises(ValueError, match="apply the transform again"):
            call(part.x, part[name])


def test_cosine_says_where_it_does_not_exist():
    with pytest.raises(ValueError, match="below 1/3"):
        CosineConv(0.9)(X, EDGES)


def network(last):
    torch.manual_seed(0)
    steps = [
        (Linear(3, 3), "x -> x"),
        torch.nn.Softmax(1),
        (last, "x, edge_index -> x"),
    ]
    return Sequential("x, edge_index", steps)


LAST_LAYERS = [
    TwoStepConv(Parameter(torch.tensor(0.8))),
    CosineConv(Parameter(torch.tensor(0.2)), k=4),
    TwoStepPropagate(0.8),
    CosinePropagate(0.05, k=4),
]


@pytest.mark.parametrize("last", LAST_LAYERS, ids=repr)
def test_torch_func_and_compile_give_the_gradients_of_autograd(last):
    model = network(last)
    given = dict(model.named_parameters())

    def loss(parameters):
        return torch.func.functional_call(model, parameters, (X, EDGES)).square().sum()

    expected = torch.autograd.grad(loss(given), [*given.values()])
    compiled = torch.compile(model, backend="aot_eager")(X, EDGES).square().sum()
    for found in (
        torch.func.grad(loss)(given).values(),
        torch.autograd.grad(compiled, [*given.values()]),
    ):
        for pair in zip(found, expected, strict=True):
            assert_close(*pair)


def test_torch_func_on_arrays_that_are_large_enough_to_be_mapped():
    x, edges = torch.randn(70_000, 16), torch.randint(70_000, (2, 100_000))
    conv = TwoStepConv(0.5)
    assert_close(
        torch.func.grad(lambda x: (conv(x, edges) * x.detach()).sum())(x),
        conv(x, edges),
    )


@pytest.mark.parametrize("last", LAST_LAYERS, ids=repr)
def test_pygs_explainer_weighs_the_edges(last):
    config = {
        "mode": "multiclass_classification",
        "task_level": "node",
        "return_type": "raw",
    }
    explainer = Explainer(
        network(last), GNNExplainer(epochs=2), "model", config, edge_mask_type="object"
    )
    assert (explainer(X, EDGES, index=0).edge_mask > 0).sum() > 100


def test_a_mask_needs_the_edges():
    set_masks(conv := TwoStepConv(), torch.ones(160), EDGES)
    with pytest.raises(ValueError, match="Pass edge_index"):
        conv(X, DATA.two_hop)


def test_to_hetero_within_one_node_type(name):
    class Model(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.conv = CONVS[name](Parameter(torch.tensor(0.2)))

        def forward(self, x, edge_index):
            return self.conv(x, edge_index)

    data = HeteroData(paper={"x": X})
    data["paper", "cites", "paper"].edge_index = EDGES
    data["paper", "extends", "paper"].edge_index = EDGES[:, :80]
    found = to_hetero(Model(), data.metadata())(data.x_dict, data.edge_index_dict)
    assert_close(found["paper"], Model()(X, EDGES) + Model()(X, EDGES[:, :80]))
    with pytest.raises(TypeError, match="within a type"):
        Model()((X, X), EDGES)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "layer", [TwoStepPropagate(0.9), OneStepPropagate(0.9), CosinePropagate()], ids=repr
)
def test_the_logarithm_of_a_label_layer_is_safe(layer, seed):
    torch.manual_seed(seed)
    logits, edges = (
        (30 * torch.randn(300, 7)).requires_grad_(),
        torch.randint(300, (2, 300)),
    )
    scores = layer(logits.softmax(1), edges)
    nll_loss(scores.log(), torch.randint(7, (300,))).backward()
    assert scores.min() > 0 and logits.grad.isfinite().all()
    with torch.no_grad():  # As for a validation loss.
        assert_close(layer(logits.softmax(1), edges), scores)
        assert layer(logits.softmax(1), edges).min() > 0


@pytest.mark.parametrize("training", [True, False])
@pytest.mark.parametrize("layer", [TwoStepPropagate, CosinePropagate])
def test_binary_cross_entropy_takes_multilabel_scores(layer, training):
    torch.manual_seed(0)
    logits = (30 * torch.randn(300, 7)).requires_grad_(training)
    scores = layer(multilabel=True)(logits.sigmoid(), torch.randint(300, (2, 300)))
    assert scores.min() > 0 and scores.max() < 1
    assert binary_cross_entropy(scores, torch.rand(300, 7).round()).isfinite()
