"""``relprop compare``: a table, and its analyses."""

import json
import pkgutil
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Any

from pyg_relprop.cli import files, predicting
from pyg_relprop.cli.arguments import TRAINING
from pyg_relprop.evaluation.comparison import compare
from pyg_relprop.evaluation.methods import DEFAULT_FOR_VALUES, DEFAULT_METHODS
from pyg_relprop.evaluation.report import Comparison, Overview, Report, load_report
from pyg_relprop.evaluation.reports import formats
from pyg_relprop.inputs.dataset import LabelledGraph
from pyg_relprop.selection.scoring import resolve_metrics
from pyg_relprop.tables import output
from pyg_relprop.utils.errors import name_option

if TYPE_CHECKING:
    import pandas

_OF_FILES = "features", "edge_features", "type_column", "time_column", "group_column"
_OF_SPLITS = "labelled", "validation", "per_class", "shift"
_PASSED = "root metric runs seed output protocol device offline edge_noise inductive regression"


def run_compare(options: Namespace) -> None:
    _check_flags(options)
    if options.load:
        table = load_report(options.load)
        if options.output:
            table.save(options.output)
    else:
        _settle_regression(options)
        table = _compare(options, _read_files(options) if options.edges else None)
    has_scores = not table.runs().empty
    try:
        text = _analysed(table, options) if has_scores else None
    except (OSError, ValueError):  # A misspelt method must not cost the table.
        files.write(table.to_text())
        raise
    files.write(text or getattr(table, f"to_{options.format}".replace("ogb", "text"))())
    if not table.complete and not options.load:
        raise KeyboardInterrupt
    if not has_scores:
        raise ValueError("No method ran. The table says why.")


def _check_flags(options: Namespace) -> None:
    sources = "dataset", "edges", "labels", "load"
    given = [name for name in sources if getattr(options, name) is not None]
    if given not in (["dataset"], ["edges", "labels"], ["load"]):
        raise ValueError(
            "Pass either --dataset, or both --edges and --labels, or --load."
        )
    idle = [] if options.edges else list(_OF_FILES)
    if options.load:
        idle += [*_OF_SPLITS, *TRAINING, "methods", "runs", "edge_noise", "inductive"]
    for name in filter(vars(options).get, idle):
        where = "--edges and --labels" if name in _OF_FILES else "a new run"
        raise ValueError(
            f"{name_option(name)} goes with {where}, not with --{given[0]}."
        )
    if (options.digits, options.columns) != (None, None) and options.format != "latex":
        raise ValueError(
            "--digits and --columns go with --format latex. Pass that too."
        )
    if options.by and options.against and options.format in ("csv", "json"):
        raise ValueError("CSV and JSON hold one table. Leave out --by or --against.")
    files.refuse_overwriting(options)
    for path in filter(None, (options.output, options.chart)):
        Report.check_output(path)
    if options.predictions:
        output.check_output(options.predictions)


def _settle_regression(options: Namespace) -> None:
    """The flag and the metrics imply each other."""
    if options.metric is None:
        return
    of_values = resolve_metrics(options.metric)[0].of_values
    if options.regression not in (None, of_values):
        raise ValueError(
            "--regression goes with r2, mae and rmse alone. Change --metric."
        )
    options.regression = of_values or options.regression


def _read_files(options: Namespace) -> LabelledGraph:
    from pyg_relprop.inputs.dataset.files import with_own_split

    named, data = files.read_files(options, options.device)
    is_used = all(getattr(options, name) is None for name in _OF_SPLITS)
    return with_own_split(data, named, is_used)


def _compare(options: Namespace, data: Any) -> Comparison | Overview:
    given = vars(options)
    if data is None:
        names = [name.strip() for name in options.dataset.split(",") if name.strip()]
        data = names[0] if len(names) == 1 else names
    methods: object = DEFAULT_METHODS
    if options.methods is not None:
        listed = [name.strip() for name in options.methods.split(",") if name.strip()]
        methods = "all" if listed == ["all"] else [*map(_method, listed)]
    elif predicting.has_features(options):
        usual = DEFAULT_FOR_VALUES if options.regression else DEFAULT_METHODS
        methods = ["auto-features", *usual]
    training = {name: given[name] for name in TRAINING if given[name] is not None}
    with redirect_stdout(sys.stderr):  # Loaders print.
        return compare(
            data,
            methods,
            name=options.edges and options.edges.name,
            progress=not options.quiet,
            training=training,
            **{name: given[name] for name in (*_PASSED.split(), *_OF_SPLITS)},
        )


def _method(name: str) -> object:
    """A user's own is imported, also from the current folder."""
    if ":" not in name:
        return name
    sys.path.append("")
    try:
        method = pkgutil.resolve_name(name)
    except (AttributeError, ImportError, ValueError) as error:
        raise ValueError(
            f"Cannot import {name} ({error}). Write module:name."
        ) from None
    if not callable(method):
        raise ValueError(f"{name} is no model. Name a class, a layer or a function.")
    return name.partition(":")[2], method


def _analysed(table: Comparison | Overview, options: Namespace) -> str:
    """Also writes the files that the flags ask for."""
    form = options.format
    metric = options.metric[0] if options.load and options.metric else None
    groups = table.by(options.by, metric=metric) if options.by else None
    if options.chart:
        (groups or table).save(options.chart)
    if options.predictions:
        found = table.predictions().astype({"row": str, "part": str})
        output.check_output(options.predictions, len(found))
        output.write_table(found, options.predictions, guard=True)
    if form == "latex":
        digits, columns, against = options.digits, options.columns, options.against
        text = table.to_latex(digits=digits, columns=columns, against=against)
        return f"{text}\n{groups.to_latex(digits=digits)}" if groups else text
    texts = [getattr(table, f"to_{form}")()]
    if groups:
        texts.append(getattr(groups, f"to_{form}".replace("ogb", "text"))())
    if options.against:
        differences = table.significance(options.against, metric=metric)
        texts.append(_printed(differences.reset_index(), form))
    return texts[-1] if form in ("csv", "json") else "\n".join(texts)


def _printed(frame: "pandas.DataFrame", form: str) -> str:
    if form == "csv":
        return output.delimited(frame)
    cells = frame.astype(object).where(frame.notna(), None)
    if form == "json":
        return json.dumps(cells.to_dict("records"), indent=1) + "\n"
    markup = formats.MARKDOWN if form == "markdown" else formats.Markup()
    texts = cells.fillna("-").map(
        lambda cell: f"{cell:.3g}" if isinstance(cell, float) else cell
    )
    layout = formats.Layout([markup.cells([name, *texts[name]]) for name in texts])
    return layout.markdown() if form == "markdown" else layout.text()
