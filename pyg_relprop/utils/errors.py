"""Warnings and errors that are caught by name."""


class ConvergenceWarning(UserWarning):
    """An iterative solver reached its iteration limit before its tolerance.

    Example:
        >>> import warnings
        >>> from pyg_relprop import TwoStepPropagate
        >>> path = [list(range(9)), list(range(1, 10))]
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     scores = TwoStepPropagate(0.9, max_iter=1)([0, 1] + [-1] * 8, path)
        >>> ConvergenceWarning in [warning.category for warning in caught]
        True
    """


class UnusableSetting(ValueError):
    """A valid setting that cannot run on this input. Selection skips it."""


class DivergenceError(UnusableSetting):
    """The paper's iteration has no limit at this setting, on this graph."""
