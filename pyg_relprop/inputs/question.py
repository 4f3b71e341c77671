"""All that a method may be told beside the graph."""

from dataclasses import dataclass

from pyg_relprop.inputs.features import Features
from pyg_relprop.inputs.labels import Labels


@dataclass(frozen=True)
class Question:
    """``validation`` may be empty, and ``features`` may have no blocks."""

    train: Labels
    validation: Labels
    features: Features

    @classmethod
    def of(
        cls,
        train: Labels,
        validation: Labels | None = None,
        features: Features | None = None,
    ) -> "Question":
        nobody, nothing = train.subset(slice(0)), Features([], train.num_nodes)
        return cls(train, validation or nobody, features or nothing)
