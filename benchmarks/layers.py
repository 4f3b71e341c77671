"""``TwoStepConv`` beside APPNP, and the layers on a GPU beside PyG's on the same device."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch_geometric.data import Data
from torch_geometric.nn import APPNP, LabelPropagation
from torch_geometric.utils import to_torch_csr_tensor, to_undirected

from benchmarks import real
from benchmarks.graphs import pokec_sized
from benchmarks.measure import Setup, Values, beside, timed
from pyg_relprop import (
    AutoPropagate,
    CosineOperator,
    CosinePropagate,
    TwoHopOperator,
    TwoStepConv,
    TwoStepPropagate,
    compare,
)

COLUMNS, ALPHA, ERROR = 64, 0.9, 1e-3


def conv(setup: Setup) -> Values:
    return _beside_appnp(real.arxiv(setup), torch.device("cpu"))


def _beside_appnp(given: Data, device: torch.device) -> Values:
    """Forward and backward. APPNP takes as many products as the plain iteration needs for the
    same error, which is relative to the largest entry of the result."""
    edges = to_undirected(given.edge_index.long().to(device), num_nodes=given.num_nodes)
    data = TwoHopOperator()(Data(edge_index=edges, num_nodes=given.num_nodes))
    x = torch.randn(data.num_nodes, COLUMNS, generator=torch.manual_seed(0)).to(device)
    exact = TwoStepConv(ALPHA, tol=1e-7)(x, data.two_hop)

    def error(found: Tensor) -> float:
        return float((found - exact).abs().max() / exact.abs().max())

    products, iterate = 0, x
    while error(iterate) > ERROR:
        iterate = (1 - ALPHA) * x + ALPHA * (data.two_hop @ iterate)
        products += 2

    def seconds(layer: torch.nn.Module, graph: object) -> float:
        return _timed(
            lambda: layer(x.clone().requires_grad_(), graph).backward(x), device
        )

    layers = (TwoStepConv(ALPHA, tol=ERROR / 2**halvings) for halvings in range(10))
    ours = next(layer for layer in layers if error(layer(x, data.two_hop)) <= ERROR)
    peer = APPNP(products, 1 - ALPHA, cached=True, add_self_loops=False)
    adj_t = to_torch_csr_tensor(edges, size=data.num_nodes)
    return beside(seconds(ours, data.two_hop), appnp=seconds(peer, adj_t)) | {
        "products": products
    }


def report(setup: Setup, device: torch.device) -> None:
    """Prints the seconds on a generated graph with a tenth of pokec's nodes, and stores nothing."""
    data = setup.load(pokec_sized(10).scaled(0.1)).to(device)
    data.edge_index = data.edge_index.long()
    prepared, given = (
        CosineOperator()(TwoHopOperator()(data)),
        (data.y, data.train_mask),
    )
    adj_t = to_torch_csr_tensor(to_undirected(data.edge_index), size=data.num_nodes)
    y, mask = given
    work = {
        "TwoHopOperator": lambda: TwoHopOperator()(data),
        "CosineOperator": lambda: CosineOperator()(data),
        "TwoStepPropagate": lambda: TwoStepPropagate(ALPHA)(y, prepared.two_hop, mask),
        "CosinePropagate": lambda: CosinePropagate()(y, prepared.cosine, mask),
        "PyG's LabelPropagation, 50 layers": lambda: LabelPropagation(50, ALPHA)(
            y, adj_t, mask
        ),
        "AutoPropagate": lambda: AutoPropagate()(y, data.edge_index, mask),
        "compare": lambda: compare(
            data, ["two-step"], runs=1, device=device, progress=False
        ),
    }
    for name, call in work.items():
        print(f"{name}: {_timed(call, device):.3g} s", flush=True)
    found = _beside_appnp(data, device)
    print(f"TwoStepConv: {found['seconds']:.3g} s\nPyG's APPNP: {found['appnp']:.3g} s")


def _timed(work: Callable[[], object], device: torch.device) -> float:
    def waited() -> None:
        work()
        torch.get_device_module(device).synchronize(device)

    return timed(waited)[0]
