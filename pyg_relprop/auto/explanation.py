"""What :class:`AutoPropagate` learned, as tables and a picture."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from torch import Tensor

from pyg_relprop.auto.evidence.base import Source
from pyg_relprop.auto.rounds import Prediction, Trust
from pyg_relprop.inputs.graph import Graph
from pyg_relprop.utils import plotting

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_COLOURS = plotting.ORANGE, plotting.GREEN, plotting.BLUE


@dataclass(frozen=True, repr=False)
class Explanation:
    """The result of :meth:`AutoPropagate.explain`.

    Attributes:
        scores: The class probabilities.
        evidence: One row a kind, with its ``weight``, its ``share`` of all weights,
            its ``accuracy_alone`` on held-out training nodes, and its ``source``.
        link_pattern: The share of each class's links (rows) that lead to each class
            (columns), counted with the probabilities. Doubt makes it look more even.
        smoothing: Over how many steps the probabilities were smoothed at the end.
    """

    scores: Tensor
    evidence: "pandas.DataFrame"
    link_pattern: "pandas.DataFrame"
    smoothing: int = 0

    @property
    def sources(self) -> "pandas.DataFrame":
        """The ``weight`` and ``share`` of features, neighbours' features and links."""
        totals = self.evidence.groupby("source")[["weight", "share"]].sum()
        return totals.reindex([source.value for source in Source], fill_value=0.0)

    def plot(self) -> "Figure":
        """The tables side by side. It needs matplotlib."""
        figure, (left, right) = plotting.panels(2, 2, 5.2, 4.0)
        colours = dict(zip(self.sources.index, _COLOURS, strict=True))
        kinds = self.evidence
        left.barh(kinds.index, kinds["share"], color=kinds["source"].map(colours))
        for source, share in self.sources["share"].items():
            left.fill_between(
                [], [], color=colours[source], label=f"{source}: {share:.0%}"
            )
        left.legend(loc="lower right", frameon=False)
        left.set(title="Evidence", xlabel="share of the weight")
        left.invert_yaxis()
        image = right.imshow(self.link_pattern, cmap="Blues", vmin=0)
        right.set(title="Link pattern", xlabel="to class", ylabel="from class")
        right.locator_params(integer=True)
        figure.colorbar(image, label="share of the row's links")
        return figure

    def __repr__(self) -> str:
        tables = self.evidence, self.sources, self.link_pattern
        return "\n\n".join(str(table.round(2)) for table in tables)


def explain(found: Prediction, graph: Graph) -> Explanation:
    import pandas

    scores = found.scores
    evidence = pandas.DataFrame(found.trust, columns=Trust._fields).set_index(
        "evidence"
    )
    evidence.insert(1, "share", evidence["weight"] / (evidence["weight"].sum() or 1))
    links = scores.T @ graph.outgoing.matmul(scores)
    pattern = pandas.DataFrame(
        (links / links.sum(1, keepdim=True)).nan_to_num().cpu().numpy()
    )
    pattern = pattern.rename_axis(index="from class", columns="to class")
    return Explanation(
        scores,
        evidence.sort_values("weight", ascending=False),
        pattern,
        found.smoothing,
    )
