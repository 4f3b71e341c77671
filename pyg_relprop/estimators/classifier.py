from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import column_or_1d

from pyg_relprop.estimators.base import NodeEstimator
from pyg_relprop.inputs.labels.names import titles_of


class NodeClassifier(ClassifierMixin, NodeEstimator):
    """:class:`AutoPropagate` as a scikit-learn classifier, whose ``X`` holds node ids.

    A fit sees the whole graph and all features, but only the labels that it is given. So
    scikit-learn's splitters, searches and threshold tuners work on it. A training node is
    predicted as its own label.

    Args:
        edges: A table with a source and a target in each row, a networkx graph, or a ``Data``
            or ``HeteroData`` object, whose nodes go by number unless its edges name them. Its
            labels are never read.
        features: A table that is indexed by node id, or an array with a row for each number.
        weight: The column of the table, or the attribute in networkx, that weighs the edges.
        edge_type: The column of the table that holds each edge's relation.
        undirected: Whether each row of the table is an edge in both directions.
        exclude: As for :class:`AutoPropagate`, like ``rounds`` and ``seed``.

    Attributes:
        classes_: The classes, in the order of the columns of :meth:`predict_proba`.
        nodes_: The ids of all nodes.
        model_: The :class:`FittedAutoPropagate`, which knows the names of the nodes and classes.

    Example:
        >>> import pandas
        >>> edges = pandas.DataFrame({"source": [*"abcxyz"], "target": [*"bcayzx"]})
        >>> model = NodeClassifier(edges).fit(["a", "x"], ["chess", "rowing"])
        >>> model.predict(["b", "z"]).tolist()
        ['chess', 'rowing']
    """

    def fit(self, X: Any, y: Any) -> Self:
        """Learns from the nodes ``X``. ``y`` has a class, or a multi-label row, for each."""
        check_classification_targets(y)
        self._is_multilabel = type_of_target(y) == "multilabel-indicator"
        if self._is_multilabel:
            rows = np.asarray(y, float)
            self.classes_ = np.arange(rows.shape[1])
        else:
            self.classes_, rows = np.unique(column_or_1d(y), return_inverse=True)
        titles = titles_of(y) if self._is_multilabel else self.classes_
        self._fit(X, y, rows, titles, multilabel=self._is_multilabel)
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Returns a row for each of the nodes ``X``, and a column for each of ``classes_``."""
        scores = self._scores(X)
        return scores if self._is_multilabel else scores / scores.sum(1, keepdims=True)

    def predict(self, X: Any) -> np.ndarray:
        """Returns the likeliest class of each of the nodes ``X``, or its multi-label row."""
        scores = self._scores(X)
        if self._is_multilabel:
            return (scores > 0.5) * 1
        return self.classes_[scores.argmax(1)]
