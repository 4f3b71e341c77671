"""Node classification from links and a few labels, with or without homophily."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from pyg_relprop.utils.version import __version__ as __version__

if TYPE_CHECKING:
    from pyg_relprop.auto import AddHeldOutScores as AddHeldOutScores
    from pyg_relprop.auto import AutoPropagate as AutoPropagate
    from pyg_relprop.auto import load as load
    from pyg_relprop.auto import suggest as suggest
    from pyg_relprop.estimators.classifier import NodeClassifier as NodeClassifier
    from pyg_relprop.estimators.regressor import NodeRegressor as NodeRegressor
    from pyg_relprop.evaluation.comparison import compare as compare
    from pyg_relprop.nn.blockmodel import SupervisedBlockmodel as SupervisedBlockmodel
    from pyg_relprop.nn.cosine import CosinePropagate as CosinePropagate
    from pyg_relprop.nn.cosine_conv import CosineConv as CosineConv
    from pyg_relprop.nn.ghost_edges import GhostEdges as GhostEdges
    from pyg_relprop.nn.linbp import LinBP as LinBP
    from pyg_relprop.nn.one_step import OneStepPropagate as OneStepPropagate
    from pyg_relprop.nn.prediction import predict as predict
    from pyg_relprop.nn.two_step import TwoStepPropagate as TwoStepPropagate
    from pyg_relprop.nn.two_step_conv import TwoStepConv as TwoStepConv
    from pyg_relprop.operators.sharded import ShardedWalkOperator as ShardedWalkOperator
    from pyg_relprop.selection.search import select as select
    from pyg_relprop.transforms.cosine import CosineOperator as CosineOperator
    from pyg_relprop.transforms.two_hop import TwoHopOperator as TwoHopOperator
    from pyg_relprop.utils.errors import ConvergenceWarning as ConvergenceWarning

# Names load on first use, so that `relprop --help` does not wait for torch.
_HOMES = {
    "AddHeldOutScores": "auto",
    "AutoPropagate": "auto",
    "ConvergenceWarning": "utils.errors",
    "CosineConv": "nn.cosine_conv",
    "CosineOperator": "transforms.cosine",
    "CosinePropagate": "nn.cosine",
    "GhostEdges": "nn.ghost_edges",
    "LinBP": "nn.linbp",
    "NodeClassifier": "estimators.classifier",
    "NodeRegressor": "estimators.regressor",
    "OneStepPropagate": "nn.one_step",
    "ShardedWalkOperator": "operators.sharded",
    "SupervisedBlockmodel": "nn.blockmodel",
    "TwoHopOperator": "transforms.two_hop",
    "TwoStepConv": "nn.two_step_conv",
    "TwoStepPropagate": "nn.two_step",
    "compare": "evaluation.comparison",
    "load": "auto",
    "predict": "nn.prediction",
    "select": "selection.search",
    "suggest": "auto",
}
__all__ = list(_HOMES)

if "torch" in sys.modules:  # Lets `torch.load` read cached operators right away.
    import_module("pyg_relprop.operators")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pyg_relprop' has no attribute {name!r}")
    return getattr(import_module(f"pyg_relprop.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
