"""Draws the paper's figures from the experiments' tables."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas

from pyg_relprop.utils.plotting import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

# Colour, marker and line. The paper's own methods have solid lines.
_STYLES = {
    "2-step LP": (BLUE, "o", "-"),
    "cosine both": (RED, "s", "-"),
    "cosine undirected": (ORANGE, "D", "-"),
    "cosine directed": (PINK, "P", "-"),
    "1-step LP": (GREY, "v", ":"),
    "linBP (oracle)": (GREEN, "^", "--"),
    "linBP estimated": (GREEN, "x", ":"),
    "linBP I": ("black", "+", ":"),
    "ghost": (SKY, "<", "--"),
    "mmsb": ("black", "*", "--"),
    "2-step LP, beta = 1": (BLUE, "o", "--"),
    "2-step LP, beta = 2": (SKY, "s", "--"),
    "2-step LP, beta = 3": (GREEN, "^", "--"),
    "cosine both, k = 5": (ORANGE, "o", "-"),
    "cosine both, k = 15": (RED, "s", "-"),
    "cosine both, k = 25": (PINK, "^", "-"),
}
_SHARE = "labelled share"
# Figure: table, x column, y column, x title.
_CURVES = {
    "synthetic": ("synthetic", "ratio", "accuracy", "$p_w / p_b$"),
    "accuracy": ("real", "share", "accuracy", _SHARE),
    "run_time": ("real", "share", "seconds", _SHARE),
    "precision": ("precision", "p", "precision", "$p$"),
    "sensitivity": ("sensitivity", "alpha", "accuracy", r"$\alpha$"),
}


def draw_all(tables: dict[str, pandas.DataFrame]) -> Iterator[tuple[str, "Figure"]]:
    for name, (table, x, y, x_title) in _CURVES.items():
        if table in tables:
            yield name, _curves(tables[table], x, y, x_title)
    if "link_density" in tables:
        yield "link_density", _densities(tables["link_density"])


def _curves(table: pandas.DataFrame, x: str, y: str, x_title: str) -> "Figure":
    networks = table.groupby("network", sort=False)
    columns = 3 if len(networks) < 6 else 4
    figure, (*axes, key) = panels(len(networks) + 1, columns, 10.5 / columns, 2.6)
    lines: dict[str, Line2D] = {}
    for position, (network, rows) in enumerate(networks):
        panel = axes[position]
        for method, (color, marker, line) in _STYLES.items():
            means = rows[rows["method"] == method].groupby(x)[y].mean()
            if len(means):
                style: dict = {"color": color, "marker": marker, "linestyle": line}
                style |= {"zorder": 3 if line == "-" else 2}
                (lines[method],) = panel.plot(
                    means, markersize=3.5, linewidth=1.2, **style
                )
        panel.set(title=network, xlabel=x_title)
        panel.set_ylabel(y if position % columns == 0 else "")
        panel.grid(alpha=0.25)
        if y == "seconds":
            panel.set(yscale="log", ylim=(table[y].min() / 1.5, table[y].max() * 1.5))
    key.legend(lines.values(), lines.keys(), loc="center", frameon=False)
    key.set_axis_off()
    return figure


def _densities(table: pandas.DataFrame) -> "Figure":
    networks = table.groupby("network", sort=False)
    figure, axes = panels(len(networks), 4, 2.6, 2.6)
    for panel, (network, rows) in zip(axes, networks, strict=True):
        density = rows.pivot(index="source", columns="target", values="density")
        bounds = np.r_[0, rows.groupby("source")["source_size"].first().cumsum()]
        relative = density / density.max(axis=None)
        mesh = panel.pcolormesh(bounds, bounds, relative, cmap="Blues", vmin=0)
        mesh.set(edgecolor=GREY, linewidth=0.3)
        panel.set(title=network, xlabel="target class", ylabel="source class")
        panel.set(xticks=[], yticks=[], aspect=1)
        panel.invert_yaxis()
    figure.colorbar(
        mesh, ax=axes, shrink=0.6, label="link density, relative to the densest block"
    )
    return figure
