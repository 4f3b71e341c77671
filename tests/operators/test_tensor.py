"""What PyG and torch do to ``data.two_hop`` and ``data.cosine``."""

import copy
import pickle

import pytest
import torch
import torch_geometric.transforms as T
from torch.utils.checkpoint import checkpoint
from torch_geometric.data import Batch, Data
from torch_geometric.loader import DataLoader, NodeLoader, RandomNodeLoader
from torch_geometric.sampler import BaseSampler, SamplerOutput

from pyg_relprop import (
    CosineConv,
    CosineOperator,
    CosinePropagate,
    TwoHopOperator,
    TwoStepConv,
    TwoStepPropagate,
)

from reference import assert_close
from small_graphs import featured

BOTH = T.Compose([TwoHopOperator(), CosineOperator(k=4)])
DATA = BOTH(featured(60))
ORDER = torch.randperm(60, generator=torch.manual_seed(0))
USES = {
    "two_hop": [TwoStepConv(), TwoStepPropagate(), lambda x, graph: graph @ x],
    "cosine": [CosineConv(), CosinePropagate(), lambda x, graph: graph @ x],
}


class SeedsAlone(BaseSampler):
    """NeighborLoader is a NodeLoader whose sampler needs a compiled extension."""

    sample_from_edges = None

    def sample_from_nodes(self, index):
        none = torch.empty(0, dtype=torch.long)
        metadata = index.input_id, None
        return SamplerOutput(index.node, none, none, none, metadata=metadata)


def first(loader):
    return next(iter(loader))


def sampled(data, **options):
    return first(NodeLoader(data, SeedsAlone(), ORDER, batch_size=60, **options))


SAMPLES = {
    "fewer nodes": lambda data: data.subgraph(torch.arange(20)),
    "a mask": lambda data: data.subgraph(data.train_mask),
    "renumbered": lambda data: data.subgraph(ORDER),
    "a loader": sampled,
    "a worker": lambda data: sampled(data, num_workers=1),
    "random parts": lambda data: first(RandomNodeLoader(data, 1, shuffle=True)),
    "copied": lambda data: data.subgraph(ORDER).clone().to("cpu"),
    "in a batch": lambda data: Batch.from_data_list([data, data.subgraph(ORDER)]),
    "of a batch": lambda data: Batch.from_data_list([data]).subgraph(ORDER),
}
COPIES = {
    "deep": copy.deepcopy,
    "pickled": lambda data: pickle.loads(pickle.dumps(data)),
    "in place": lambda data: data.clone().contiguous().share_memory_().detach_(),
    "all nodes": lambda data: data.subgraph(torch.arange(60)),
    "none isolated": T.RemoveIsolatedNodes(),
    "a worker": lambda data: first(DataLoader([data], num_workers=1)),
    "unbatched": lambda data: Batch.from_data_list([BOTH(featured(30)), data])[1],
}


@pytest.fixture(params=USES)
def name(request):
    return request.param


def results(data, name):
    return torch.stack([use(data.x.softmax(1), data[name]) for use in USES[name]])


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_sample_is_refused(sample, name):
    part = SAMPLES[sample](DATA)
    for use in USES[name]:
        with pytest.raises(ValueError, match="apply the transform again"):
            use(part.x.softmax(1), part[name])


def test_the_transform_mends_a_sample_and_the_original_stays_whole(name):
    mended = BOTH(DATA.subgraph(ORDER))
    assert_close(results(mended, name), results(DATA, name)[:, ORDER], 1e-3)


@pytest.mark.parametrize("how", COPIES)
def test_a_copy_keeps_the_operator(how, name):
    assert_close(results(COPIES[how](DATA), name), results(DATA, name))


def test_batches_of_batches_and_empty_graphs(name):
    full, empty = (
        BOTH(Data(x=DATA.x[:size], edge_index=DATA.edge_index[:, : 9 * size]))
        for size in (60, 0)
    )
    batch = Batch.from_data_list([empty, full, empty, full])
    twice = torch.cat([full[name] @ full.x] * 2)
    assert_close(batch[name] @ batch.x, twice)
    assert_close(Batch.from_data_list([batch, batch])[1][name] @ batch.x, twice)
    assert (batch[2][name] @ empty.x).shape == (0, 3)
    with pytest.raises(ValueError, match="a row for each"):
        batch[name] @ batch.x[1:]


@pytest.mark.filterwarnings("ignore:The .grad attribute")
@pytest.mark.parametrize("use", range(3))
def test_as_an_argument_of_torchs_transformations(name, use):
    def loss(x, graph):
        return USES[name][use](x.softmax(1), graph.to(x.device)).square().sum()

    def gradient(function):
        x = DATA.x.clone().requires_grad_()
        function(x, DATA[name]).backward()
        return x.grad

    torch.compiler.reset()
    for found in (
        torch.func.grad(loss)(DATA.x, DATA[name]),
        gradient(torch.compile(loss, backend="aot_eager")),
        gradient(lambda *given: checkpoint(loss, *given, use_reentrant=True)),
    ):
        assert_close(found, gradient(loss))
