"""What the user has said about the files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pyg_relprop.core.signature import Signature
from pyg_relprop.tables.columns import naming

# All that a saved model may set, by its type. A column is taken only if a file has it.
_COLUMNS = "source", "target", "node", "label", "feature_node"
REMEMBERED_COLUMNS = dict.fromkeys((f"{role}_column" for role in _COLUMNS), str)
SAVED_FLAGS: dict[str, type] = REMEMBERED_COLUMNS | {
    "undirected": bool,
    "bipartite": bool,
    "labelled_side": str,
    "weight_column": str,
    "type_column": str,
    "edge_features": tuple,
    "unknown": tuple,
    "decimal": str,
}


@dataclass(frozen=True)
class FileOptions:
    """Named as the command's flags are. ``None`` means: detect it."""

    features: Path | None = None
    base: Path | None = None
    source_column: str | None = None
    target_column: str | None = None
    weight_column: str | None = None
    type_column: str | None = None
    edge_features: Sequence[str] | None = None
    node_column: str | None = None
    label_column: str | None = None
    split_column: str | None = None
    time_column: str | None = None
    group_column: str | None = None
    feature_node_column: str | None = None
    skip_features: Sequence[str] | None = None
    categorical: Sequence[str] | None = None
    edges_header: bool | None = None
    labels_header: bool | None = None
    features_header: bool | None = None
    edges_part: str | None = None
    labels_part: str | None = None
    features_part: str | None = None
    edges_format: str | None = None
    unknown: Sequence[str] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    comment: str | None = None
    encoding: str | None = None
    day_first: bool | None = None
    multilabel: bool | None = None
    regression: bool | None = None
    bipartite: bool | None = None
    labelled_side: str | None = None
    undirected: bool = False
    keep_unmatched: bool = False
    like: Signature | None = None  # That of a saved model.

    def column(self, role: str) -> str | None:
        return getattr(self, f"{role.replace(' ', '_')}_column")

    def remembered(self, role: str) -> str | None:
        """The column that had the role when the saved model was fitted."""
        flags = self.like.file_flags if self.like else {}
        return flags.get(f"{role.replace(' ', '_')}_column")

    def pattern(self, role: str) -> str:
        """What a header may call the column."""
        if (chosen := self.column(role)) is not None:
            return re.escape(naming.fold(chosen))
        known = naming.fold(self.remembered(role) or "")
        return naming.USUAL[role] + f"|{re.escape(known)}" * (known[:1].isalpha())

    @property
    def cohort_columns(self) -> dict[str, str]:
        named = {"time": self.time_column, "groups": self.group_column}
        return {name: chosen for name, chosen in named.items() if chosen is not None}

    @property
    def edge_columns(self) -> dict[str, str]:
        """Those that are named beside the two ends, with their flags."""
        flags = {
            self.weight_column: "--weight-column",
            self.type_column: "--type-column",
        }
        flags |= dict.fromkeys(self.edge_features or (), "--edge-features")
        return {name: flag for name, flag in flags.items() if name is not None}
