"""What a fitted model was given, and so expects of any other graph."""

from dataclasses import field
from typing import Any

from pyg_relprop.core.features import Layout
from pyg_relprop.core.labels import Labels, Values
from pyg_relprop.core.problem import Problem
from pyg_relprop.utils.records import record


@record("signature")
class Signature:
    """The layouts go by the ``kind`` of their blocks.

    Attributes:
        classes: Those that had a training label.
        is_flat: Values came in the shape ``[n]``.
        dtype: The name of the float type of the scores.
        labelled_type: The node type that is predicted, in ``HeteroData``.
        class_names: Of the classes, tasks or values, if the labels had any.
        base_width: The columns of ``base``, or 0 without one.
        base_names: Its columns, if it was a table.
        file_flags: Those of the command that said how its files were read.
    """

    num_classes: int
    classes: tuple[int, ...]
    multilabel: bool
    regression: bool
    is_flat: bool
    dtype: str
    node_layouts: dict[str, Layout]
    edge_layouts: dict[str, Layout]
    edge_types: tuple[str, ...]
    labelled_type: str | None = None
    class_names: tuple[str, ...] = ()
    file_flags: dict[str, Any] = field(default_factory=dict)
    base_width: int = 0
    base_names: tuple[str, ...] = ()
    is_weighted: bool = False

    @property
    def names(self) -> list[str]:
        numbers = map(str, range(len(self.class_names), self.num_classes))
        return [*self.class_names, *numbers][: self.num_classes]

    @classmethod
    def of(cls, problem: Problem) -> "Signature":
        labels, features, graph = problem.train, problem.features, problem.graph
        return cls(
            labels.num_classes,
            classes_of(labels),
            labels.multilabel and not isinstance(labels, Values),
            isinstance(labels, Values),
            isinstance(labels, Values) and labels.is_flat,
            str(labels.dtype).removeprefix("torch."),
            {b.kind: Layout(b.matrix.shape[1], b.columns) for b in features.blocks},
            {b.kind: Layout(b.matrix.size(1), b.columns) for b in features.edge_blocks},
            tuple(graph.edge_types.names if graph.edge_types else ()),
            base_width=problem.base.logits.size(1) if problem.base else 0,
            is_weighted=graph.dtype is not None,
        )


def classes_of(labels: Labels) -> tuple[int, ...]:
    if labels.multilabel:
        return ()
    is_soft = labels.target.dim() == 2
    classes = labels.target.nonzero()[:, 1] if is_soft else labels.target
    return tuple(classes.unique().tolist())
