"""The parts of the method that a user leaves out."""

from collections.abc import Iterable
from dataclasses import dataclass

from pyg_relprop.auto.learners.base import Learner, Source
from pyg_relprop.auto.learners.table import LEARNERS, TWO_STEP
from pyg_relprop.auto.learners.trees import Trees
from pyg_relprop.utils.checks import check_choice, check_count

METAPATHS = "metapaths"
NAMES = dict.fromkeys(
    [*(learner.name for learner in (*LEARNERS, TWO_STEP)), *map(str, Source), METAPATHS]
)


@dataclass(frozen=True)
class Ablation:
    """``exclude`` names learners and sources. Without ``rounds``, the budget sets them."""

    exclude: tuple[str, ...] = ()
    rounds: int | None = None

    @classmethod
    def checked(cls, exclude: str | Iterable[str], rounds: int | None) -> "Ablation":
        names = [exclude] if isinstance(exclude, str) else exclude
        return cls(
            tuple(check_choice("name in exclude", name, NAMES) for name in names),
            None if rounds is None else check_count("rounds", rounds, minimum=0),
        )

    def allows(self, learner: Learner) -> bool:
        kind = "trees" if isinstance(learner, Trees) else learner.name
        is_named = not {learner.name, kind, learner.source}.isdisjoint(self.exclude)
        return not is_named and not (learner.is_renewed and self.rounds == 0)


NO_ABLATION = Ablation()
