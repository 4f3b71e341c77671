import pytest
import torch

from pyg_relprop import TwoStepPropagate

from reference import assert_close, random_graph


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("wrap", [lambda method: method, torch.compiler.disable])
def test_scores_and_gradients_inside_a_compiled_model(wrap):
    _, edges, mask, _ = random_graph(0)
    method = wrap(TwoStepPropagate(0.5))

    def model(logits):
        return method(logits.softmax(1), edges, mask).square()

    logits = torch.randn(40, 3, generator=torch.manual_seed(0), requires_grad=True)
    plain, compiled = model(logits), torch.compile(model, backend="aot_eager")(logits)
    assert_close(compiled.detach(), plain.detach())
    assert_close(*(torch.autograd.grad(s.sum(), logits)[0] for s in (compiled, plain)))
