import pytest
import torch
from torch_geometric.data import Data

from pyg_relprop import (
    AutoPropagate,
    CosineOperator,
    CosinePropagate,
    GhostEdges,
    LinBP,
    OneStepPropagate,
    SupervisedBlockmodel,
    TwoHopOperator,
    TwoStepPropagate,
    predict,
    select,
)

from reference import assert_close, random_graph

pytestmark = pytest.mark.filterwarnings("ignore")
Y, EDGES, MASK, _ = random_graph(0)


def compiled(function):
    torch.compiler.reset()
    return torch.compile(function, backend="aot_eager")


@pytest.mark.parametrize("method", [TwoStepPropagate(0.5), CosinePropagate(0.01)])
def test_gradients_inside_a_compiled_model(method):
    def model(logits):
        return method(logits.softmax(1), EDGES, MASK).square().sum()

    logits = torch.randn(40, 3, generator=torch.manual_seed(0), requires_grad=True)
    assert_close(
        *(torch.autograd.grad(f(logits), logits)[0] for f in (compiled(model), model))
    )


@pytest.mark.parametrize(
    "method",
    [
        AutoPropagate,
        CosinePropagate,
        GhostEdges,
        LinBP,
        OneStepPropagate,
        SupervisedBlockmodel,
        TwoStepPropagate,
    ],
)
def test_a_compiled_method_keeps_its_scores(method):
    assert_close(compiled(method())(Y, EDGES, MASK), method()(Y, EDGES, MASK))


def test_a_whole_program_can_be_compiled():
    def program(edges):
        data = TwoHopOperator()(CosineOperator(5)(Data(edge_index=edges, num_nodes=40)))
        best = select(LinBP, Y, data.two_hop, MASK).model
        scores = best(Y, data.two_hop, MASK) + CosinePropagate()(Y, data.cosine, MASK)
        return predict(scores, Y, MASK)

    assert torch.equal(compiled(program)(EDGES), program(EDGES))
