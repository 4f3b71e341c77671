"""What OGB's leaderboard asks of a submission."""

from typing import TYPE_CHECKING

from pyg_relprop.datasets.catalog import entry_named
from pyg_relprop.evaluation.reports import formats
from pyg_relprop.evaluation.reports.cells import Style
from pyg_relprop.evaluation.row import Row

if TYPE_CHECKING:
    from pyg_relprop.evaluation.table import Comparison

_RAW = Style("", 1, 4, 1)


def submission(table: "Comparison", row: Row) -> str:
    unknown = (
        "not recorded; rerun compare" if not row.hardware else "unknown; please fill in"
    )
    fields = {
        "Method": row.title,
        "Dataset": table.dataset,
        "OGB version": table.versions.get("ogb", unknown),
        "External data": "no, unless your model or features bring any",
        f"Test {table.metric}": _RAW.printed(row.mean, row.std or 0),
        f"Validation {table.metric}": _RAW.printed(row.val_mean, row.val_std or 0),
        "#Params": unknown if row.num_parameters is None else f"{row.num_parameters:,}",
        "Hardware": row.hardware or unknown,
        "Tuned hyper-parameters": _tuned(row) or "none",
        "Contact, code, paper": "please fill in",
    }
    rows = [[f"{name}:", formats.one_line(text)] for name, text in fields.items()]
    return formats.aligned(rows) + "".join(
        f"Not valid yet: {own}\n" for own in _faults(table)
    )


def _tuned(row: Row) -> str:
    """A star marks each value that a run chose."""
    lists = []
    for name, values in (
        row.tried or {k: [v] for k, v in row.params[0].items()}
    ).items():
        taken = [params.get(name) for params in row.params]
        lists.append(
            f"{name}: [{', '.join(str(v) + '*' * (v in taken) for v in values)}]"
        )
    return ", ".join(lists)


def _faults(table: "Comparison") -> list[str]:
    entry = entry_named(table.dataset)
    if entry is None or not entry.name.startswith("ogbn-"):
        return [f"{table.dataset} is none of OGB's data sets."]
    faults = {
        "the splits, the graph or the metric are not OGB's.": table.splits
        != "own splits"
        or table.metric != entry.metric,
        f"OGB asks for {entry.published.runs} seeds.": len(table.seeds)
        < entry.published.runs,
    }
    return [
        f'{text} Use protocol="published".' for text, holds in faults.items() if holds
    ]
