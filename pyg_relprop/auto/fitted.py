"""A fitted ``AutoPropagate``, as users hold it."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, overload

import torch
from torch import Tensor

from pyg_relprop.auto import saving
from pyg_relprop.auto.ablation import Ablation
from pyg_relprop.auto.explanation import Explanation
from pyg_relprop.auto.model import Model, Prediction
from pyg_relprop.auto.training import Training, train
from pyg_relprop.auto.uses.explanation import explain
from pyg_relprop.auto.uses.held_out import doubts, held_out_rows
from pyg_relprop.auto.uses.intervals import intervals
from pyg_relprop.auto.uses.node import NodeExplanation, explain_node
from pyg_relprop.auto.uses.sets import prediction_sets
from pyg_relprop.auto.uses.settings import settings_of
from pyg_relprop.core.signature import Signature
from pyg_relprop.inputs.arrays import ArrayLike
from pyg_relprop.inputs.call import Call
from pyg_relprop.inputs.fitted import suited_to
from pyg_relprop.inputs.graphs.links import GraphLike
from pyg_relprop.inputs.problem import Arguments, Read, read_problem
from pyg_relprop.utils.checks import check_count, check_fraction
from pyg_relprop.utils.progress import showing
from pyg_relprop.utils.records import moved
from pyg_relprop.utils.torch_state import CPU, untraced

if TYPE_CHECKING:
    from pyg_relprop.tables.nodes import NodeNames


class FittedAutoPropagate:
    """The result of :meth:`AutoPropagate.fit` or of :func:`load`.

    A model that was loaded needs a graph, by :meth:`predict` or :meth:`on`. Its file holds
    neither the links nor the scores of the graph that it was fitted on.
    """

    def __init__(
        self,
        signature: Signature,
        model: Model,
        progress: bool | None = None,
        found: tuple[Call, Prediction] | None = None,
    ) -> None:
        self._signature, self._model, self._progress = signature, model, progress
        self._found = found
        self._scores = None
        if found is not None:
            call, prediction = found
            self._scores = call.result(prediction.scores, prediction.problem.wanted)
        self._held_out: Tensor | None = None

    @classmethod
    def of(
        cls, read: Read, progress: bool | None, for_any_graph: bool, ablation: Ablation
    ) -> "FittedAutoPropagate":
        training = train(read.problem, for_any_graph=for_any_graph, ablation=ablation)
        dtype = str(read.call.result_dtype).removeprefix("torch.")
        signature = replace(
            Signature.of(read.problem),
            labelled_type=read.labelled_type,
            class_names=read.class_names,
            base_names=read.base_names,
            dtype=dtype,
        )
        return cls(signature, training.model, progress, (read.call, training))

    def _as_read(self, nodes: "NodeNames", **signature: Any) -> "FittedAutoPropagate":
        """For a fit on numbers, whose caller knows their names and how they were read."""
        (call, training), like = self._fit(), replace(self._signature, **signature)
        found = replace(call, names=nodes), training
        return type(self)(like, self._model, self._progress, found)

    @property
    def scores(self) -> Tensor:
        """What a plain call returns, for the graph that the model was fitted on."""
        if self._scores is None:
            raise AttributeError(_NO_GRAPH)
        return self._scores

    @property
    def class_names(self) -> list[str]:
        """For each column of the scores: its name in the labels, or else its number."""
        return self._signature.names

    @property
    def node_names(self) -> list[Hashable]:
        """For each row of the scores: its id in the graph or the tables, or else its number."""
        if self._found is None:
            raise AttributeError(_NO_GRAPH)
        call = self._found[0]
        numbers = torch.arange(call.labels.num_nodes, device=call.labels.device)
        return call.ids_of(call.shown(numbers))

    @property
    def settings(self) -> dict[str, Any]:
        """All that the fit has chosen, as plain data that ``json.dumps`` takes.

        Under ``"stacks"``, each stack has the settings of its ``"learners"``, their weights
        in each of its ``"rounds"``, its ``"smoothing"`` and its ``"inverse_temperature"``.
        """
        return settings_of(self._model)

    @untraced
    def predict(
        self,
        edge_index: GraphLike,
        *,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        edge_weight: ArrayLike | None = None,
        edge_type: ArrayLike | None = None,
        edge_attr: ArrayLike | None = None,
        base: ArrayLike | None = None,
        nodes: ArrayLike | None = None,
    ) -> Tensor:
        """Returns the scores of a grown graph or another one, as a call would shape them.

        Args:
            edge_index: The graph, in any form that a call takes. It may also be a
                ``Data`` or ``HeteroData`` object, or a list or ``Batch`` of them, whose
                rows then follow each other. Those bring their own features, and the
                labels in their ``train_mask`` if they have one.
            x: The features that the model was fitted on, like ``edge_type`` and
                ``edge_attr``. A table's columns go by name.
            y: Labels to propagate, within ``mask``. Without any, the features and the
                links decide, by weights that were fitted without labels.
            base: What the base model of the fit says of this graph, if there was one.
            nodes: A mask or indices. Only their rows are returned, in that order.
        """
        return self._on(Arguments.among(locals())).scores

    @untraced
    def on(
        self,
        edge_index: GraphLike,
        *,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        edge_weight: ArrayLike | None = None,
        edge_type: ArrayLike | None = None,
        edge_attr: ArrayLike | None = None,
        base: ArrayLike | None = None,
    ) -> "FittedAutoPropagate":
        """Like :meth:`predict`, but returns this model with that graph as its own, for its
        ``scores``, :meth:`prediction_sets` and :meth:`intervals`."""
        return self._on(Arguments.among(locals()))

    def _on(self, given: Arguments) -> "FittedAutoPropagate":
        like = self._signature
        read = read_problem(like, given.of_graphs("edge_index", like), 0)
        with showing("AutoPropagate", self._progress):
            found = self._model.predict(suited_to(like, read.problem, read.class_names))
        return type(self)(like, self._model, self._progress, (read.call, found))

    @property
    @untraced
    def held_out(self) -> Tensor:
        """Like ``scores``, but each training node is predicted without its own label.

        A network can take it as input without a leak. The first use takes about as long
        as a call.
        """
        call, training = self._fit()
        index = training.problem.train.index
        return call.result(training.scores.index_copy(0, index, self._held_out_rows()))

    @untraced
    def suspects(self) -> Tensor:
        """Returns the training nodes, the one whose label is likeliest to be wrong first."""
        call, training = self._fit()
        labels = training.problem.train
        doubt = doubts(self._held_out_rows(), labels)
        return call.rows_of(labels.index[doubt.argsort(descending=True, stable=True)])

    @untraced
    def prediction_sets(
        self,
        coverage: float = 0.95,
        *,
        y: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        per_class: bool = False,
    ) -> Tensor:
        """Returns ``[nodes, classes]``, true for the classes in each node's set.

        The sets hold the true class for the share ``coverage`` of the nodes, if those
        resemble the nodes that calibrate. Training nodes keep their labels.

        Args:
            y: Labels that were set aside, within ``mask``. Without them, the held-out
                predictions calibrate, and the coverage is approximate.
            per_class: Whether the nodes of each class are covered so often. A class with too
                few labels to calibrate is then in every set.
        """
        coverage = check_fraction("coverage", coverage, allow_zero=False)
        if self._signature.regression:
            raise ValueError("A regression has no sets of classes. Use intervals.")
        call, found = self._whole()
        is_aside, names = y is not None or mask is not None, tuple(self.class_names)
        aside = call.read_further(y, mask, names) if is_aside else None
        return call.shown(prediction_sets(found, coverage, per_class, aside))

    def _held_out_rows(self) -> Tensor:
        if self._held_out is None:
            with showing("AutoPropagate", self._progress):
                self._held_out = held_out_rows(self._fit()[1])
        return self._held_out

    @overload
    def explain(self) -> Explanation: ...

    @overload
    def explain(self, *, node: Hashable) -> NodeExplanation: ...

    @untraced
    @torch.no_grad()
    def explain(self, *, node: Hashable | None = None) -> Explanation | NodeExplanation:
        """Tells what the links and the features are worth, from the out-of-fold predictions.

        With one of the ``node_names``, it tells why that node has its score. That takes about
        as long as a call.
        """
        call, training = self._fit()
        if node is None:
            return explain(training, self.scores, self._shown_names)
        if call.names:
            row = call.names.find([node], "node")[0]
        else:
            row = check_count("node", node, minimum=0)
        number = int(call.numbers_of([row], "node"))
        return explain_node(training, number, call, self._shown_names)

    @property
    def _shown_names(self) -> Sequence[Hashable]:
        like = self._signature
        return like.names if like.class_names else range(like.num_classes)

    @untraced
    def intervals(self, coverage: float = 0.9) -> tuple[Tensor, Tensor]:
        """Returns a lower and an upper bound for each value of a regression.

        They hold the true value for the share ``coverage`` of the nodes, if those
        resemble the held-out ones, whose errors give the width.
        """
        coverage = check_intervals(self._signature.regression, coverage)
        call, found = self._whole()
        lower, upper = intervals(found, coverage)
        return call.result(lower), call.result(upper)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a file for :func:`load`, completely or not at all."""
        saving.write_model(path, self._signature, self._model)

    @untraced
    def _whole(self) -> tuple[Call, Prediction]:
        """With the scores of all nodes, which the uses read."""
        if self._found is None:
            raise ValueError(_NO_GRAPH)
        call, found = self._found
        if found.problem.wanted is not None:
            again = found.model.predict(replace(found.problem, wanted=None))
            self._found = call, replace(found, **vars(again) | {"asked": found.asked})
        return self._found

    def _fit(self) -> tuple[Call, Training]:
        call, found = self._whole()
        if not isinstance(found, Training):
            raise ValueError(_NO_GRAPH)
        return call, found

    def __getstate__(self) -> dict[str, object]:
        """A copy leaves the graph, all kept work and the GPU behind, as a saved model does."""
        return vars(self) | {
            "_found": None,
            "_held_out": None,
            "_model": moved(self._model, CPU),
            "_scores": moved(self._scores, CPU),
        }

    def __repr__(self) -> str:
        like = self._signature
        of_labels = "tasks" if like.multilabel else "classes"
        kind = "values" if like.regression else of_labels
        width = sum(layout.width for layout in like.node_layouts.values())
        return f"{type(self).__name__}({kind}={like.num_classes}, features={width})"


_NO_GRAPH = (
    "A model that was loaded or copied does not hold the graph that it was fitted on. "
    "Call predict or on with a graph, or ask the model that fit returned."
)


@untraced
def load(path: str | os.PathLike[str]) -> FittedAutoPropagate:
    """Reads a model that :meth:`FittedAutoPropagate.save` wrote. The file runs no code.

    Example:
        >>> from tempfile import TemporaryDirectory
        >>> from pyg_relprop import AutoPropagate
        >>> with TemporaryDirectory() as folder:
        ...     AutoPropagate().fit([0, 1, 0, 1], [[0, 1], [2, 3]]).save(f"{folder}/model")
        ...     load(f"{folder}/model")
        FittedAutoPropagate(classes=2, features=0)
    """
    return FittedAutoPropagate(*saving.read_model(path))


def check_intervals(regression: bool, coverage: float) -> float:
    if not regression:
        raise ValueError(
            "Only a regression has intervals. Use AutoPropagate(regression=True)."
        )
    return check_fraction("coverage", coverage, allow_zero=False)
