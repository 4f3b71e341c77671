"""Prints the seconds on a CUDA device, beside PyG's layers and the host. Nothing is stored."""

from functools import partial

import torch
from torch_geometric.data import Data, HeteroData
from torch_geometric.nn import LabelPropagation
from torch_geometric.utils import to_torch_csr_tensor, to_undirected

from benchmarks import ogb_sizes, real
from benchmarks.graphs import pokec_sized
from benchmarks.layers import ALPHA, beside_appnp, timed_on
from benchmarks.measure import Setup, timed
from pyg_relprop import (
    AutoPropagate,
    CosineOperator,
    CosinePropagate,
    TwoHopOperator,
    TwoStepPropagate,
    compare,
)

CUDA = torch.device("cuda")
SIZES = "ogbn-products", "ogbn-proteins", "ogbn-mag", "a hundredth of ogbn-papers100M"
REAL = "featured/cora", "large/words_ewt", "large/wordnet"


def report(setup: Setup) -> None:
    print(f"{torch.cuda.get_device_name()}, {torch.get_num_threads()} threads")
    _report_layers(setup.load(pokec_sized(10)).to(CUDA))
    for name in SIZES:
        _report_devices(name, ogb_sizes.generate(name, setup.scale))
    for name in REAL if setup.real_data else ():
        data = real.graph(setup.data / f"{name}.npz")
        _report_devices(name, data.update({k: data[k][:, 0] for k in real.MASKS}))


def _report_layers(data: Data) -> None:
    data.edge_index = data.edge_index.long()
    prepared = CosineOperator()(TwoHopOperator()(data))
    adj_t = to_torch_csr_tensor(to_undirected(data.edge_index), size=data.num_nodes)
    layers = {
        "TwoStepPropagate": (TwoStepPropagate(ALPHA), prepared.two_hop),
        "CosinePropagate": (CosinePropagate(), prepared.cosine),
        "AutoPropagate": (AutoPropagate(progress=False), data.edge_index),
        "PyG's LabelPropagation, 50 layers": (LabelPropagation(50, ALPHA), adj_t),
    }
    work = {
        "TwoHopOperator": partial(TwoHopOperator(), data),
        "CosineOperator": partial(CosineOperator(), data),
    }
    for name, (layer, graph) in layers.items():
        work[name] = partial(layer, data.y, graph, data.train_mask)
    for name, call in work.items():
        print(f"{name}: {timed_on(call, CUDA):.3g} s", flush=True)
    found = beside_appnp(data, CUDA)
    print(f"TwoStepConv: {found['seconds']:.3g} s")
    print(f"PyG's APPNP, {found['products']} products: {found['appnp']:.3g} s")


def _report_devices(name: str, data: Data | HeteroData) -> None:
    options = {"runs": 1, "progress": False, "on_error": "raise"}
    torch.cuda.reset_peak_memory_stats()
    for device in ("cuda", "cpu"):
        work = partial(compare, data, ["auto-features"], device=device, **options)
        seconds, table = timed(work, repeats=1)
        score = 100 * table.rows[0].mean
        print(f"{name} on {device}: {score:.1f} in {seconds:.1f} s", flush=True)
    print(f"{name}: {torch.cuda.max_memory_allocated() / 1e9:.1f} GB on the GPU")
