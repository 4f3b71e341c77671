"""The options of ``compare`` that shape a task, checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import torch

from pyg_relprop.core.problem import Metric
from pyg_relprop.evaluation.protocols import shifts
from pyg_relprop.evaluation.protocols.random_splits import Shares
from pyg_relprop.utils.checks import (
    check_count,
    check_fraction,
    check_several,
    is_several,
)
from pyg_relprop.utils.errors import name_option

DEFAULT_SHARE = 0.1
# The options that may vary along a curve: the title of its axis, and that of a level.
AXES: dict[str, tuple[str, Callable[[Any], str]]] = {
    "labelled": ("labelled nodes", lambda share: f"{100 * share:g}%"),
    "per_class": ("labels a class", str),
    "edge_noise": ("added random edges", lambda share: f"+{100 * share:g}%"),
}


@dataclass(frozen=True)
class Request:
    """``None`` leaves an option to the data. ``level`` names a point of a curve."""

    protocol: str
    metrics: list[Metric]
    runs: int | None
    seed: int
    node_type: str | None
    multilabel: bool | None
    regression: bool | None
    device: torch.device | None
    root: Path
    offline: bool
    shift: str | None
    inductive: bool | None
    validation: float | None
    labelled: float | None = None
    per_class: int | None = None
    edge_noise: float | None = None
    level: str = ""

    @property
    def draws_splits(self) -> bool:
        options = self.labelled, self.validation, self.per_class, self.shift
        return any(option is not None for option in options)

    @property
    def shares(self) -> Shares:
        room = shifts.NEAR if self.shift else 1
        labelled = self.labelled or (shifts.LABELLED if self.shift else DEFAULT_SHARE)
        usual = min(DEFAULT_SHARE, (room - labelled) / 2)
        validation = usual if self.validation is None else self.validation
        return Shares(labelled, validation, self.per_class)

    def along(self, **given: Any) -> tuple[str, list["Request"]]:
        """With each of the ``AXES`` set. If one is a list: its title, and a request a level."""
        curves = [name for name in given if is_several(given[name])]
        if len(curves) > 1:
            raise ValueError(
                f"A curve has one axis. Give only one of {_named(*curves)} several values."
            )
        values = {
            name: [_check_level(name, level) for level in check_several(name, stated)]
            for name, stated in given.items()
            if stated is not None
        }
        request = replace(self, **{name: stated[0] for name, stated in values.items()})
        if not curves:
            return "", [request._checked()]
        (name,), (axis, title) = curves, AXES[curves[0]]
        levels = (
            replace(request, **{name: level}, level=title(level))
            for level in dict.fromkeys(values[name])
        )
        return axis, [level._checked() for level in levels]

    def _checked(self) -> "Request":
        options = "labelled", "validation", "per_class", "shift", "edge_noise"
        stated = [name for name in options if getattr(self, name) is not None]
        if self.protocol == "published" and stated:
            raise ValueError(
                "The published protocol sets the splits and the graph. Leave out "
                f"{_named(*stated)}, or {_named('protocol')}."
            )
        if self.labelled and self.per_class:
            raise ValueError(f"Pass only one of {_named('labelled', 'per_class')}.")
        labelled, validation, per_class = self.shares
        is_crowded = not per_class and labelled + max(validation, 0) >= shifts.NEAR
        if self.shift and is_crowded:
            raise ValueError(
                f"Under a shift, {_named('labelled', 'validation')} share half of the nodes "
                "with the test in distribution. Make their sum less than 0.5."
            )
        return self


def _check_level(name: str, value: object) -> Any:
    if name == "labelled":
        return check_fraction(name, value, allow_zero=False)
    if name == "per_class":
        return check_count(name, value)
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"'{_named(name)}' must be a number from 0 on, got {value!r}.")
    return float(value)


def _named(*options: str) -> str:
    return " and ".join(map(name_option, options))
