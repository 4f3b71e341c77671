"""Bar charts and curves of scores."""

import textwrap
from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from pyg_relprop.evaluation.reports.cells import Style
from pyg_relprop.evaluation.row import Row
from pyg_relprop.utils import plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = {
    False: ("no features", plotting.SKY),
    True: ("uses features", plotting.ORANGE),
}
_COLOURS = (
    plotting.BLUE,
    plotting.ORANGE,
    plotting.GREEN,
    plotting.RED,
    plotting.PINK,
    plotting.SKY,
    plotting.GREY,
)


def draw_scores(axes: "Axes", rows: Sequence[Row], title: str, style: Style) -> None:
    rows = [row for row in rows if row.scores]
    means, spreads = _points(rows, style)
    for uses_features, (label, colour) in _KINDS.items():
        if own := [
            k for k, row in enumerate(rows) if row.uses_features == uses_features
        ]:
            bars = axes.barh(
                own, means[own], xerr=spreads[own], color=colour, label=label
            )
            axes.bar_label(bars, fmt=f"%.{style.digits}f", padding=3)
    axes.set_title(textwrap.fill(title, 50), fontsize="medium", parse_math=False)
    _label(axes, [row.title for row in rows], style.title)


def draw_curves(
    axes: "Axes",
    levels: dict[str, list[Row]],
    title: str,
    axis: str,
    style: Style,
    is_ordered: bool,
) -> None:
    """A line for each method, in a band of one standard deviation. Levels that are not
    ordered get points with bars."""
    places, methods = np.arange(len(levels)), max(levels.values(), key=len)
    looks = zip(cycle(_COLOURS), cycle("os^Dv"))
    for place, (method, (colour, marker)) in enumerate(
        zip(methods, looks, strict=False)
    ):
        rows = [
            own[place] if own[place:] else Row("", False) for own in levels.values()
        ]
        means, spreads = _points(rows, style)
        if np.isnan(means).all():
            continue
        label = method.title.replace("$", r"\$").lstrip("_")  # Matplotlib reads both.
        if is_ordered:
            axes.plot(places, means, color=colour, marker=marker, label=label)
            axes.fill_between(
                places, means - spreads, means + spreads, color=colour, alpha=0.15, lw=0
            )
        else:
            beside = places + 0.6 * ((place + 0.5) / len(methods) - 0.5)
            axes.errorbar(beside, means, spreads, fmt=marker, color=colour, label=label)
    step = -(-len(levels) // 10)
    ticks = [level.replace(" (", "\n(").replace(" to ", " to\n") for level in levels]
    axes.set_xticks(places[::step], ticks[::step], fontsize="small", parse_math=False)
    axes.set_xlabel(axis)
    axes.set_ylabel(style.title, parse_math=False)
    axes.set_title(title, fontsize="medium", parse_math=False)


def _points(rows: Sequence[Row], style: Style) -> np.ndarray:
    """The means and the standard deviations. A row without scores leaves a gap."""
    pairs = np.array([(row.mean, row.std or 0) for row in rows], dtype=float)
    return style.scale * pairs.reshape(-1, 2).T


def draw_ranks(axes: "Axes", ranks: list[tuple[str, float]]) -> None:
    bars = axes.barh(
        range(len(ranks)), [rank for _, rank in ranks], color=plotting.GREY
    )
    axes.bar_label(bars, fmt="%.1f", padding=3)
    _label(axes, [method for method, _ in ranks], "mean rank (1 is the best)")


def _label(axes: "Axes", methods: list[str], measure: str) -> None:
    axes.set_yticks(range(len(methods)), methods, parse_math=False)
    axes.set_xlabel(measure, parse_math=False)
    axes.margins(x=0.1)
    axes.invert_yaxis()
