"""Bar charts and curves of scores."""

import textwrap
from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from pyg_relprop.evaluation.reports.cells import Column, mean_ranks, methods_of
from pyg_relprop.evaluation.reports.layouts import heading_of
from pyg_relprop.utils import plotting
from pyg_relprop.utils.plotting import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_KINDS = {False: ("no features", SKY), True: ("uses features", ORANGE)}
_COLOURS = BLUE, ORANGE, GREEN, RED, PINK, SKY, GREY


def bar_charts(columns: Sequence[Column], with_ranks: bool) -> "Figure":
    methods, across = methods_of(columns)["method"], 3 if with_ranks else 2
    height = 1.5 + 0.3 * len(methods)
    figure, panels = plotting.panels(len(columns) + with_ranks, across, 6, height)
    for column, axes in zip(columns, panels, strict=False):
        _draw_bars(axes, column)
    if with_ranks:
        ranks, axes = mean_ranks(columns).dropna(), panels[-1]
        bars = axes.barh(range(len(ranks)), ranks, color=GREY)
        axes.bar_label(bars, fmt="%.1f", padding=3)
        _label(axes, list(methods[ranks.index]), "mean rank (1 is the best)")
    plotting.shared_legend(figure)
    return figure


def curves(columns: Sequence[Column], axis: str) -> "Figure":
    """A panel for each data set and metric."""
    groups: dict[tuple[str, str], list[Column]] = {}
    for column in (column for column in columns if len(column.lines)):
        groups.setdefault((column.table.dataset, column.metric), []).append(column)
    figure, panels = plotting.panels(len(groups), 2, 6.5, 4.2)
    for levels, axes in zip(groups.values(), panels, strict=True):
        _draw_curves(axes, levels, axis)
    plotting.shared_legend(figure)
    return figure


def _draw_bars(axes: "Axes", column: Column) -> None:
    lines = column.lines[column.lines["runs"] > 0]
    means, spreads = column.scale * lines[["mean", "std"]].fillna(0).to_numpy().T
    for uses_features, (label, colour) in _KINDS.items():
        if len(rows := np.flatnonzero(lines["uses_features"] == uses_features)):
            style: dict = {"color": colour, "label": label}
            bars = axes.barh(rows, means[rows], xerr=spreads[rows], **style)
            axes.bar_label(bars, fmt=f"%.{column.digits}f", padding=3)
    title = textwrap.fill(heading_of(column.table), 50)
    axes.set_title(title, fontsize="medium", parse_math=False)
    _label(axes, list(lines["method"]), column.title)


def _draw_curves(axes: "Axes", levels: Sequence[Column], axis: str) -> None:
    """A line for each method, in a band of one standard deviation. Classes have no order,
    and get points with bars."""
    places, methods = np.arange(len(levels)), methods_of(levels)["method"]
    # A method without scores leaves a gap.
    points = [
        level.lines[["mean", "std"]].reindex(methods.index) * level.scale
        for level in levels
    ]
    looks = zip(methods.items(), cycle(_COLOURS), cycle("os^Dv"))
    for (row, method), colour, marker in looks:
        means, spreads = np.array([level.loc[row] for level in points], float).T
        if np.isnan(means).all():
            continue
        spreads, label = np.nan_to_num(spreads), plotting.literal(method).lstrip("_")
        if axis == "class":
            beside = places + 0.6 * ((row + 0.5) / len(methods) - 0.5)
            axes.errorbar(beside, means, spreads, fmt=marker, color=colour, label=label)
        else:
            axes.plot(places, means, color=colour, marker=marker, label=label)
            band = means - spreads, means + spreads
            axes.fill_between(places, *band, color=colour, alpha=0.15, lw=0)
    step = -(-len(levels) // 10)
    titles = (level.table.level for level in levels)
    ticks = [title.replace(" (", "\n(").replace(" to ", " to\n") for title in titles]
    axes.set_xticks(places[::step], ticks[::step], fontsize="small", parse_math=False)
    axes.set_xlabel(axis)
    axes.set_ylabel(levels[0].title, parse_math=False)
    axes.set_title(levels[0].table.dataset, fontsize="medium", parse_math=False)


def _label(axes: "Axes", methods: list[str], measure: str) -> None:
    axes.set_yticks(range(len(methods)), methods, parse_math=False)
    axes.set_xlabel(measure, parse_math=False)
    axes.margins(x=0.1)
    axes.invert_yaxis()
