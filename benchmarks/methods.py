"""Where the code of each method begins. A figure is outdated when that code changes."""

_AUTO = ("auto.training:train",)
_SELECTED = "selection.search:select_and_score"
_OF_VALUES = "evaluation.walk_means:mean_along_walks"
_BASIS = "inputs.graphs.bases:cosine_operator"
_TWO_STEP = "nn.two_step:TwoStepPropagate"

ROOTS: dict[str, tuple[str, ...]] = {
    "auto-features": _AUTO,
    "auto": _AUTO,
    "two-step": (_TWO_STEP, _SELECTED, _OF_VALUES),
    "cosine": ("nn.cosine:CosinePropagate", _BASIS, _SELECTED),
    "one-step": ("nn.one_step:OneStepPropagate", _SELECTED),
    "linbp": ("nn.linbp:LinBP", _SELECTED),
    "linbp-identity": ("nn.linbp:LinBP", _SELECTED),
    "ghost": ("nn.ghost_edges:GhostEdges", _SELECTED),
    "blockmodel": ("nn.blockmodel:SupervisedBlockmodel", _SELECTED),
    "majority": ("references.links_only:majority_class",),
    "label-propagation": ("references.links_only:label_propagation",),
    "link": ("references.linear:link",),
    "mlp": ("references.gnns:mlp",),
    "gcn": ("references.gnns:gcn",),
    "graphsage": ("references.gnns:graphsage",),
    "linkx": ("references.gnns:linkx",),
    "correct-and-smooth": ("references.smoothing:correct_and_smooth",),
    "sgc": ("references.linear:sgc",),
    "boosted-trees": ("references.trees:boosted_trees",),
}
ROWS_OF_COMPARE = list(ROOTS)
ROOTS |= {
    "intervals": (*_AUTO, "auto.uses.intervals:intervals"),
    "prediction_sets": (*_AUTO, "auto.uses.sets:prediction_sets"),
    "fit": (*_AUTO, "auto.uses.explanation:explain"),
    "suggest": (*_AUTO, "auto.suggestion:next_to_label"),
    "TwoStepPropagate": (_TWO_STEP,),
    "TwoStepConv": ("nn.two_step_conv:TwoStepConv",),
    "TwoHopOperator": (
        "transforms.two_hop:TwoHopOperator",
        "linalg.assembly:undirected",
    ),
    "CosineOperator": ("transforms.cosine:CosineOperator", _BASIS),
    "ShardedWalkOperator": ("operators.sharded:ShardedWalkOperator", _TWO_STEP),
    "read_files": ("tables.graph.reading:read_files",),
    "network": (),  # It is part of the benchmark.
    "given": (),  # Scores that come with the data, such as a model's logits.
}


def roots_of(method: str) -> list[str]:
    """As in ``compare``, ``+`` joins a method and its refiner."""
    return [root for part in method.split("+") for root in ROOTS[part]]
