"""Figures without pyplot's global state. matplotlib is imported on first use."""

import os
from importlib.util import find_spec
from typing import TYPE_CHECKING

from pyg_relprop.utils.atomic import atomic_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".pdf", ".svg")
# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, SKY, GREEN, ORANGE = "#0072B2", "#56B4E9", "#009E73", "#E69F00"
RED, PINK, GREY = "#D55E00", "#CC79A7", "#777777"


def has_matplotlib() -> bool:
    return find_spec("matplotlib") is not None


def require_matplotlib() -> None:
    if not has_matplotlib():
        raise ModuleNotFoundError(
            "Figures need matplotlib. Run: pip install matplotlib", name="matplotlib"
        )


def panels(
    count: int, columns: int, width: float, height: float
) -> tuple["Figure", list["Axes"]]:
    """A figure with ``count`` axes of the given size in inches."""
    require_matplotlib()
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(columns * width, rows * height), layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(text: object) -> str:
    """Matplotlib takes what lies between two dollar signs for a formula."""
    return str(text).replace("$", r"\$")


def shared_legend(figure: "Figure") -> None:
    """Below all panels, with each label once."""
    marks = {
        label: mark
        for axes in figure.axes
        for mark, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if marks:
        labels = list(map(literal, marks))
        figure.legend(
            marks.values(), labels, loc="outside lower center", ncols=2, frameon=False
        )


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=130)
