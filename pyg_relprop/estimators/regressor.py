from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_array

from pyg_relprop.estimators.base import NodeEstimator
from pyg_relprop.inputs.labels.names import titles_of


class NodeRegressor(RegressorMixin, NodeEstimator):
    """:class:`AutoPropagate` as a scikit-learn regressor, whose ``X`` holds node ids.

    It takes the arguments of :class:`NodeClassifier`, and has its ``nodes_`` and ``model_``.

    Example:
        >>> import pandas
        >>> edges = pandas.DataFrame({"source": [*"abcxyz"], "target": [*"bcayzx"]})
        >>> model = NodeRegressor(edges).fit([*"abxy"], [1.0, 1.2, 9.0, 9.2])
        >>> bool(model.predict(["c"]) < model.predict(["z"]))
        True
    """

    def fit(self, X: Any, y: Any) -> Self:
        """Learns from the nodes ``X``. ``y`` has a number for each, or a row of numbers."""
        rows = check_array(y, ensure_2d=False, input_name="y")
        self._fit(X, y, rows, titles_of(y), regression=True)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Returns the values of the nodes ``X``, in the shape and the units of ``y``."""
        return self._scores(X)
