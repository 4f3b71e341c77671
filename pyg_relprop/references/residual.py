"""A deep network with skip connections, of the kind that Platonov et al. (2023) train."""

from collections.abc import Callable

from torch import Tensor
from torch.nn import LayerNorm, Linear, Module, ModuleList
from torch.nn import functional as F

DROPOUT = 0.2


class ResidualNetwork(Module):
    """A linear encoder, blocks that each add to its state, and a linear head."""

    def __init__(
        self,
        make_conv: Callable[[], Module],
        num_features: int,
        hidden: int,
        num_layers: int,
        num_classes: int,
    ) -> None:
        super().__init__()
        self.encoder = Linear(num_features, hidden)
        self.norms = ModuleList(LayerNorm(hidden) for _ in range(num_layers))
        self.convs = ModuleList(make_conv() for _ in range(num_layers))
        self.mixers = ModuleList(Linear(hidden, hidden) for _ in range(num_layers))
        self.last_norm, self.head = LayerNorm(hidden), Linear(hidden, num_classes)

    def forward(self, x: Tensor, *graph: Tensor) -> Tensor:
        x = F.gelu(F.dropout(self.encoder(x), DROPOUT, self.training))
        for norm, conv, mixer in zip(self.norms, self.convs, self.mixers, strict=True):
            update = F.gelu(conv(norm(x), *graph))
            x = x + mixer(F.dropout(update, DROPOUT, self.training))
        return self.head(self.last_norm(x))
