"""What OGB's leaderboard asks of a submission."""

from pyg_relprop.datasets.catalog import ogb_entry
from pyg_relprop.evaluation.reports import formats
from pyg_relprop.evaluation.results import Results, Row

_UNRECORDED, _OPEN = "not recorded; rerun compare", "please fill in"


def submission(table: Results, row: Row) -> str:
    def spread(mean: float | None, std: float | None) -> str:
        return "-" if mean is None else f"{mean:.4f} ± {std or 0:.4f}"

    unknown = f"unknown; {_OPEN}" if row.hardware else _UNRECORDED
    also_tuned = unknown if row.also_tuned is None else row.also_tuned
    tuned = ", ".join(filter(None, [*_tried(row), also_tuned]))
    fields = {
        "Method": row.title,
        "Official implementation": f"{_OPEN}; yes only if the method's authors wrote the code",
        "Dataset": table.dataset,
        "OGB version": table.versions.get("ogb", unknown),
        "External data": "no, unless your model or features bring any",
        f"Test {table.metric}": spread(row.mean, row.std),
        f"Validation {table.metric}": spread(row.val_mean, row.val_std),
        "#Params": unknown if row.num_parameters is None else f"{row.num_parameters:,}",
        "Hardware": row.hardware or unknown,
        "Tuned hyper-parameters": tuned or "none",
        "Contact, code, paper": _OPEN,
    }
    lines = [[f"{name}:", formats.one_line(text)] for name, text in fields.items()]
    faults = (f"Not valid yet: {fault}\n" for fault in _faults(table, row))
    return formats.aligned(lines) + "".join(faults)


def _tried(row: Row) -> list[str]:
    """A star marks each value that a run chose."""
    lists, tried = [], row.tried or {name: [v] for name, v in row.params[0].items()}
    for name, values in tried.items():
        taken = [params.get(name) for params in row.params]
        starred = (str(value) + "*" * (value in taken) for value in values)
        lists.append(f"{name}: [{', '.join(starred)}]")
    return lists


def _faults(table: Results, row: Row) -> list[str]:
    if (entry := ogb_entry(table.dataset)) is None:
        return [f"{table.dataset} is none of OGB's data sets."]
    runs, fix = entry.published.runs, 'Use protocol="published".'
    is_altered = table.splits != "own splits" or table.metric != entry.metric
    deviations = " and ".join(table.deviations or [])
    faults = {
        "an oracle was given what only the test labels can tell.": row.is_oracle,
        f"the splits, the graph or the metric are not OGB's. {fix}": is_altered,
        f"this is not OGB's {entry.name}: {deviations}.": deviations,
        f"its split is {_UNRECORDED}.": table.deviations is None,
        f"OGB asks for {runs} seeds. {fix}": len(table.seeds) < runs,
        f"OGB asks for {runs} runs.": 1 < len(row.scores) < runs <= len(table.seeds),
    }
    return [text for text, holds in faults.items() if holds]
