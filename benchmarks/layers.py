"""``TwoStepConv`` beside APPNP, on any device."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch_geometric.data import Data
from torch_geometric.nn import APPNP
from torch_geometric.utils import to_torch_csr_tensor, to_undirected

from benchmarks import real
from benchmarks.measure import Setup, Values, beside, timed
from pyg_relprop import TwoHopOperator, TwoStepConv

COLUMNS, ALPHA, ERROR = 64, 0.9, 1e-3


def conv(setup: Setup) -> Values:
    return beside_appnp(real.arxiv(setup), torch.device("cpu"))


def beside_appnp(given: Data, device: torch.device) -> Values:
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
        return timed_on(
            lambda: layer(x.clone().requires_grad_(), graph).backward(x), device
        )

    layers = (TwoStepConv(ALPHA, tol=ERROR / 2**halvings) for halvings in range(10))
    ours = next(layer for layer in layers if error(layer(x, data.two_hop)) <= ERROR)
    peer = APPNP(products, 1 - ALPHA, cached=True, add_self_loops=False)
    adj_t = to_torch_csr_tensor(edges, size=data.num_nodes)
    return beside(seconds(ours, data.two_hop), appnp=seconds(peer, adj_t)) | {
        "products": products
    }


def timed_on(work: Callable[[], object], device: torch.device) -> float:
    """The seconds until the device has finished."""

    def waited() -> None:
        work()
        torch.get_device_module(device).synchronize(device)

    return timed(waited)[0]
