"""Warnings and errors that are caught by name."""


class ConvergenceWarning(UserWarning):
    """An iterative solver reached its iteration limit before its tolerance."""


class UnusableSetting(ValueError):
    """A valid setting that cannot run on this input. Selection skips it."""


class DivergenceError(UnusableSetting):
    """The paper's iteration has no limit at this setting, on this graph."""
