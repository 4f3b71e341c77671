"""What :class:`AutoPropagate` learned, as tables and a picture."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from torch import Tensor

from pyg_relprop.auto.learners.base import Source
from pyg_relprop.utils import plotting

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_COLOURS = plotting.ORANGE, plotting.GREEN, plotting.BLUE, plotting.PINK
_SHOWN = 10
OF_CLASSES, OF_VALUES = ("accuracy", "roc_auc"), ("r2",)


@dataclass(frozen=True, repr=False)
class Explanation:
    """The result of :meth:`AutoPropagate.explain`.

    In a regression, ``scores`` holds the values, ``held_out`` and ``accuracy_alone`` hold
    R², and ``link_pattern`` holds the correlation between the ends of the links.

    Attributes:
        scores: The class probabilities.
        held_out: The ``accuracy`` and ``roc_auc`` of out-of-fold predictions for the
            training labels, with the ``links`` alone, and if there are features with the
            ``features`` alone and with ``both``.
        columns: For the feature columns that matter most, by how much the held-out error
            of an additive model rises when a node's ``own`` value is shuffled, and when its
            ``neighbours``' values are. The unit is the variance of the labels.
        evidence: One row a base learner, with its ``weight``, its ``share`` of all weights,
            its ``accuracy_alone`` on held-out training nodes, and its ``source``. In a
            typed graph it also lists the metapaths that were used, or that tell most alone.
        link_pattern: The share of each class's links (rows) that lead to each class
            (columns), counted with the probabilities. Doubt makes it look more even.
        smoothing: Over how many steps the probabilities were smoothed at the end.
        blend: Beside a ``base`` that has seen the training labels, a sentence on its share
            in the scores. The tables are then those of the stack without it.
        shift: A sentence on how the unlabelled nodes differ from the labelled ones, or "".
    """

    scores: Tensor
    evidence: "pandas.DataFrame"
    link_pattern: "pandas.DataFrame"
    smoothing: int = 0
    held_out: "pandas.DataFrame" = field(
        default_factory=lambda: held_out_table({}, OF_CLASSES)
    )
    columns: "pandas.DataFrame" = field(default_factory=lambda: columns_table({}))
    shift: str = ""
    blend: str = ""

    @property
    def sources(self) -> "pandas.DataFrame":
        """The ``weight`` and ``share`` of the learners, summed by their ``source``.

        Learners that smooth features use the links too, so this does not say what the links
        are worth. ``held_out`` does.
        """
        totals = self.evidence.groupby("source")[["weight", "share"]].sum()
        names = [str(source) for source in Source if source is not Source.BASE]
        names += [str(Source.BASE)] * (Source.BASE in totals.index)
        return totals.reindex(names, fill_value=0.0)

    def plot(self) -> "Figure":
        """The tables side by side. It needs matplotlib."""
        has_columns = len(self.columns) > 0
        figure, panels = plotting.panels(3 + has_columns, 2, 5.2, 4.0)
        left, right, scored, *rest = panels
        if len(self.held_out):
            percent = 100 * self.held_out
            percent.plot.barh(ax=scored, color=_COLOURS[1:3], legend=False)
        for bars in scored.containers:
            scored.bar_label(bars, fmt="%.1f", padding=3)  # type: ignore[arg-type]
        scored.set(title="Held-out score", xlabel="%", xlim=(0, 170))
        scored.set_xticks(range(0, 101, 20))
        for axes in rest:
            shown = self.columns[:_SHOWN].rename(plotting.literal)
            shown.plot.barh(ax=axes, color=_COLOURS[:2], legend=False)
            axes.set(title="Columns", xlabel="rise in error when shuffled")
        colours = dict(zip(self.sources.index, _COLOURS, strict=False))
        learners = self.evidence.rename(plotting.literal)
        shares, sources = learners["share"], learners["source"]
        left.barh(learners.index, shares, color=sources.map(colours))
        for source, colour in colours.items():
            left.fill_between([], [], color=colour, label=source)
        left.set(title="Evidence", xlabel="share of the weight")
        for axes in (left, scored, *rest):
            if axes is not scored or len(self.held_out):
                axes.legend(loc="lower right", frameon=False)
            axes.invert_yaxis()
        pattern = self.link_pattern
        if pattern.index.name == "from column":
            image = right.imshow(pattern, cmap="RdBu", vmin=-1, vmax=1)
            figure.colorbar(image, label="correlation")
        else:
            image = right.imshow(pattern, cmap="Blues", vmin=0)
            figure.colorbar(image, label="share of the row's links")
        right.set(xlabel=pattern.columns.name, ylabel=pattern.index.name)
        right.set_title("Link pattern")
        ticks = range(0, len(pattern), len(pattern) // _SHOWN + 1)
        names = [plotting.literal(pattern.index[tick]) for tick in ticks]
        right.set_xticks(ticks, names, rotation=45, ha="right")
        right.set_yticks(ticks, names)
        return figure

    def __repr__(self) -> str:
        tables = self.held_out, self.columns[:_SHOWN], self.evidence, self.link_pattern
        texts = [str(table.round(3)) for table in tables if len(table)]
        return "\n\n".join(filter(None, [self.shift, self.blend, *texts]))


def held_out_table(
    rows: Mapping[str, dict[str, float]], columns: Sequence[str]
) -> "pandas.DataFrame":
    import pandas

    table = pandas.DataFrame(list(rows.values()), list(rows), columns, dtype=float)
    return table.rename_axis("held-out score with")


def columns_table(rises: Mapping[object, Sequence[float]]) -> "pandas.DataFrame":
    import pandas

    columns = ["own", "neighbours"]
    table = pandas.DataFrame(list(rises.values()), list(rises), columns, dtype=float)
    return table.iloc[(-table.sum(axis=1)).argsort()].rename_axis("column")
