"""The paper's networks, block models and OGB."""

from pyg_relprop.datasets.block_pattern import BlockPattern
from pyg_relprop.datasets.ogb import load_ogb
from pyg_relprop.datasets.paper_network import PaperNetwork

__all__ = ["BlockPattern", "PaperNetwork", "load_ogb"]
