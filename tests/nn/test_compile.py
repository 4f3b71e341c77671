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
@pytest.mark.parametrize("wrap", [lambda method: method, torch.compiler.disable])
def test_scores_and_gradients_inside_a_compiled_model(method, wrap):
    method = wrap(method)

    def model(logits):
        return method(logits.softmax(1), EDGES, MASK).square()

    logits = torch.randn(40, 3, generator=torch.manual_seed(0), requires_grad=True)
    plain, traced = model(logits), compiled(model)(logits)
    assert_close(traced.detach(), plain.detach())
    assert_close(*(torch.autograd.grad(s.sum(), logits)[0] for s in (traced, plain)))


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
