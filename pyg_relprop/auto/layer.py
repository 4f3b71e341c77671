from collections.abc import Iterable, Sequence
from typing import TypeAlias

from torch import Tensor
from torch_geometric.data import Data, Dataset, HeteroData

from pyg_relprop.auto.ablation import Ablation
from pyg_relprop.auto.explanation import Explanation
from pyg_relprop.auto.fitted import FittedAutoPropagate, check_intervals
from pyg_relprop.auto.training import train
from pyg_relprop.core.features import Features
from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import Labels
from pyg_relprop.inputs.arrays import ArrayLike
from pyg_relprop.inputs.graphs.links import GraphLike
from pyg_relprop.inputs.problem import Arguments, problem_of, read_problem
from pyg_relprop.nn.base import GraphPropagation
from pyg_relprop.utils.checks import check_count
from pyg_relprop.utils.progress import showing
from pyg_relprop.utils.torch_state import untraced

Graphs: TypeAlias = Data | HeteroData | Dataset | Sequence[Data | HeteroData]


class AutoPropagate(GraphPropagation):
    r"""Stacks simple base learners, and learns from the training labels which to trust.

    This is an extension of this project, not a method of the paper. It trains no network
    and has nothing to tune. Walks, ridge regressions and boosted trees, on the links and on
    node features if there are any, predict training nodes whose labels are held out. A
    softmax model with one weight a learner is fitted to these out-of-fold predictions.
    Further rounds spread its predictions, as in collective classification. Returns
    class probabilities; training nodes keep their labels.

    .. math::
        \mathbf{p}_i = \mathrm{softmax} \left( \mathbf{b} + \sum_k (w_k + s_k h_i) \,
        \mathbf{e}_{ki} \right),

    where :math:`\mathbf{e}_{ki}` is the output of learner :math:`k` at node :math:`i`,
    :math:`w_k \ge 0`, and :math:`h_i` grows with the node's degree. The result may
    then be smoothed over the links.

    Args:
        num_classes: By default, one more than the largest class inside the mask.
        multilabel: Whether the columns of ``y`` are independent labels, as in multi-label data.
        regression: Whether ``y`` holds numbers, in one column or several, with NaN for
            unknown. The result then has the shape and the units of ``y``.
        exclude: For ablations, the learners to leave out, by their names or their ``source``
            in :meth:`explain`. ``"metapaths"`` leaves out all of those.
        rounds: The most rounds that spread the predictions. With 0, no learner reads the
            stack's predictions. By default it is 3, or 5 on the largest graphs.
        seed: The seed of the folds.
        progress: By default, long work shows a bar on a terminal. ``True`` always shows
            it, and ``False`` never.

    Example:
        >>> import torch
        >>> from pyg_relprop.datasets import BlockPattern
        >>> data, mask = BlockPattern("cyclic")[0], torch.arange(100)
        >>> scores = AutoPropagate()(data.y, data.edge_index, mask)
        >>> bool((scores.argmax(1) == data.y).float().mean() > 0.98)
        True
    """

    is_transductive = True  # A call is. The model that fit returns is not.

    def __init__(
        self,
        *,
        num_classes: int | None = None,
        multilabel: bool = False,
        regression: bool = False,
        exclude: str | Iterable[str] = (),
        rounds: int | None = None,
        seed: int = 0,
        progress: bool | None = None,
    ) -> None:
        super().__init__(num_classes, multilabel, progress)
        if regression and (multilabel or num_classes is not None):
            raise ValueError(
                "With regression=True, y holds numbers in any count of columns. Leave "
                "multilabel and num_classes out."
            )
        self.regression = regression
        self.ablation = Ablation.checked(exclude, rounds)
        self.seed = check_count("seed", seed, minimum=0)

    @untraced
    def forward(
        self,
        y: ArrayLike,
        edge_index: GraphLike,
        mask: ArrayLike | None = None,
        edge_weight: ArrayLike | None = None,
        *,
        x: ArrayLike | None = None,
        val_mask: ArrayLike | None = None,
        edge_type: ArrayLike | None = None,
        edge_attr: ArrayLike | None = None,
        time: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        base: ArrayLike | None = None,
        base_held_out: bool = False,
        nodes: ArrayLike | None = None,
    ) -> Tensor:
        """Returns probabilities of shape ``[n, classes]``, or values in a regression.

        Args:
            y: As for the other methods, like ``edge_index``, ``mask`` and
                ``edge_weight``. The graph may also be a ``HeteroData`` object. Then
                ``y`` and the result cover its labelled node type.
            x: Node features, with one row for each row of ``y``: dense, sparse, or a
                table of pandas, Arrow or Polars, which may hold text and dates.
                NaN is unknown. For ``HeteroData`` it may be a dictionary by node type.
            val_mask: Nodes outside ``mask`` whose labels help to rank a fixed list of
                finished candidates. They are neither propagated nor fitted.
            edge_type: An integer for each edge.
            edge_attr: Edge features, with one row an edge. For ``HeteroData`` it is a
                dictionary by edge type.
            time: A number or a date for each node, if the nodes to predict are later
                than the labelled ones. The folds then hold out the latest labels.
            groups: A number or a name for each node, if the nodes to predict belong to
                other groups than the labelled ones. The folds then hold out whole groups.
            base: Another model's logits, probabilities, classes or values, with one row
                for each row of ``y``. It needs ``val_mask``, unless it is held out.
            base_held_out: Whether ``base`` is out-of-fold or zero-shot, so that no row
                has seen its own label.
            nodes: A mask or indices. Only their rows are returned, in that order, which
                saves time and memory on a large graph.
        """
        given = Arguments.among(locals())
        return self._fit(given, warns=mask is None).scores

    @untraced
    def fit(
        self,
        y: ArrayLike | Graphs,
        edge_index: GraphLike | None = None,
        mask: ArrayLike | None = None,
        edge_weight: ArrayLike | None = None,
        *,
        x: ArrayLike | None = None,
        val_mask: ArrayLike | None = None,
        edge_type: ArrayLike | None = None,
        edge_attr: ArrayLike | None = None,
        time: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        base: ArrayLike | None = None,
        base_held_out: bool = False,
        nodes: ArrayLike | None = None,
    ) -> FittedAutoPropagate:
        """Returns a new fitted model. The layer itself keeps no state.

        It takes the arguments of a call. In their place it also takes a ``Data`` or
        ``HeteroData`` object, or a list or ``Batch`` of them, each with ``y`` and perhaps
        ``x``, ``train_mask``, ``val_mask`` and attributes of its edges.

        Example:
            >>> from pyg_relprop.datasets import BlockPattern
            >>> old, new = (BlockPattern("cyclic", seed=seed)[0] for seed in (0, 1))
            >>> fitted = AutoPropagate().fit(old.y, old.edge_index, range(100))
            >>> scores = fitted.predict(new.edge_index, y=new.y, mask=range(100))
            >>> bool((scores.argmax(1) == new.y).float().mean() > 0.98)
            True
        """
        given = Arguments.among(locals())
        return self._fit(given.of_graphs("y"), for_any_graph=True)

    @untraced
    def _fit(
        self, given: Arguments, for_any_graph: bool = False, warns: bool = False
    ) -> FittedAutoPropagate:
        read = read_problem(self, given, self.seed)
        if warns:
            read.call.warn_if_all_known()
        with showing(type(self).__name__, self.progress):
            return FittedAutoPropagate.of(
                read, self.progress, for_any_graph, self.ablation
            )

    def explain(
        self,
        y: ArrayLike | Graphs,
        edge_index: GraphLike | None = None,
        mask: ArrayLike | None = None,
        edge_weight: ArrayLike | None = None,
        *,
        x: ArrayLike | None = None,
        val_mask: ArrayLike | None = None,
        edge_type: ArrayLike | None = None,
        edge_attr: ArrayLike | None = None,
        time: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        base: ArrayLike | None = None,
        base_held_out: bool = False,
        nodes: ArrayLike | None = None,
    ) -> Explanation:
        """Short for ``fit(...).explain()``: what the links and the features are worth."""
        return self._fit(Arguments.among(locals()).of_graphs("y")).explain()

    def intervals(
        self,
        y: ArrayLike | Graphs,
        edge_index: GraphLike | None = None,
        mask: ArrayLike | None = None,
        edge_weight: ArrayLike | None = None,
        *,
        x: ArrayLike | None = None,
        val_mask: ArrayLike | None = None,
        edge_type: ArrayLike | None = None,
        edge_attr: ArrayLike | None = None,
        time: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        base: ArrayLike | None = None,
        base_held_out: bool = False,
        nodes: ArrayLike | None = None,
        coverage: float = 0.9,
    ) -> tuple[Tensor, Tensor]:
        """Short for ``fit(...).intervals(coverage)``: bounds for each value."""
        check_intervals(self.regression, coverage)
        given = Arguments.among(locals()).of_graphs("y")
        return self._fit(given).intervals(coverage)

    def score(self, labels: Labels, graph: Graph) -> Tensor:
        nothing = Features(labels.num_nodes)
        problem = problem_of(graph, nothing, labels, self.seed)
        return train(problem, ablation=self.ablation).scores

    def __repr__(self) -> str:
        names = "num_classes", "multilabel", "regression", "seed"
        given = {name: value for name in names if (value := getattr(self, name))}
        given |= {k: v for k, v in vars(self.ablation).items() if v not in ((), None)}
        shown = ", ".join(f"{name}={value!r}" for name, value in given.items())
        return f"{type(self).__name__}({shown})"
