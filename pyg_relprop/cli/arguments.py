"""The flags of each command."""

from argparse import (
    Action,
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    Namespace,
)
from pathlib import Path
from typing import Any, NoReturn

from pyg_relprop.utils.version import __version__

_OURS = "auto, two-step, cosine, one-step, linbp, linbp-identity, ghost, blockmodel"
_OTHERS = (
    "majority, label-propagation, link, mlp, gcn, graphsage, linkx, correct-and-smooth, "
    "auto-features, sgc, boosted-trees, rgcn"
)
TRAINING = "learning_rate", "epochs", "patience", "weight_decay", "input_dropout"


class _Parser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"relprop: error: {message}. See: {self.prog} --help\n")


class _Joined(Action):
    """A repeated flag adds to its list of names."""

    def __call__(
        self, _: Any, options: Namespace, value: Any, flag: Any = None
    ) -> None:
        earlier = getattr(options, self.dest)
        setattr(options, self.dest, value if earlier is None else f"{earlier},{value}")


def _delimiter(text: str) -> str:
    text = {"tab": "\t", r"\t": "\t", "space": " "}.get(text, text)
    if len(text) != 1 or text in '"\r\n':
        raise ArgumentTypeError("give one character, 'tab' or 'space'")
    return text


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except LookupError:
        raise ArgumentTypeError("give one such as cp1251 or shift_jis") from None
    return name


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _numbers(text: str) -> object:
    """One number, or a list of several."""
    try:
        found = [
            int(word) if word.isdecimal() else float(word) for word in _names(text)
        ]
    except ValueError:
        raise ArgumentTypeError("give a number, or several with commas") from None
    return found if found[1:] else found[0]


def _add_experiment_flags(parser: ArgumentParser) -> None:
    numbers: dict[str, Any] = {"type": _numbers, "metavar": "A,B"}
    add = parser.add_argument_group(
        "protocols", "Several values give a curve."
    ).add_argument
    add(
        "--labelled",
        help="random splits with this training share, such as 0.1",
        **numbers,
    )
    add(
        "--per-class",
        help="random splits with so many training nodes a class",
        **numbers,
    )
    add("--edge-noise", help="add so many random edges for each edge", **numbers)
    add(
        "--validation",
        type=float,
        metavar="SHARE",
        help="the validation share of random splits",
    )
    add(
        "--shift",
        choices=("popularity", "locality", "density", "time"),
        help="test on nodes that are unlike the training nodes in this",
    )
    add(
        "--inductive",
        action=BooleanOptionalAction,
        help="fit without the test nodes; default: as the data set is published",
    )

    add = parser.add_argument_group(
        "your own networks", "Several values are all tried."
    ).add_argument
    for name in TRAINING:
        add(f"--{name.replace('_', '-')}", help="default: as for gcn", **numbers)

    add = parser.add_argument_group(
        "analyses", "They follow the table, or in CSV and JSON take its place."
    ).add_argument
    file: dict[str, Any] = {"type": Path, "metavar": "FILE"}
    add("--load", help="analyse a saved .json, and run nothing", **file)
    add("--against", metavar="ROW", help="test each method's difference from this one")
    add(
        "--by",
        choices=("degree", "homophily", "distance", "class"),
        help="the scores in groups of test nodes",
    )
    add("--chart", help="draw the table or --by: .png .pdf .svg", **file)
    add("--predictions", help="write them all: .csv .tsv .parquet .xlsx .json", **file)
    add("--digits", type=int, help="of the scores in LaTeX")
    add("--columns", type=_names, metavar="A,B", help="of the table in LaTeX")


def _add_file_flags(parser: ArgumentParser, *, required: bool) -> None:
    add = parser.add_argument_group(
        "your own files",
        "- is standard input. Columns go by name, or by number from 1.",
    ).add_argument
    parser.set_defaults(model=None, base=None, save_model=None, like=None)
    file: dict[str, Any] = {"type": Path, "metavar": "FILE"}
    several: dict[str, Any] = {"type": _names, "action": "extend", "metavar": "A,B"}
    add("--edges", required=required, help="one edge a row, or a graph", **file)
    add("--labels", help="one node and its label a row", **file)
    add("--features", help="a table with a node column, or an array", **file)
    add("--undirected", action="store_true", help="each edge goes both ways")
    add(
        "--keep-unmatched",
        action="store_true",
        help="add nodes with a label or features that are in no edge",
    )
    add("--unknown", help="the marks of unknown labels; default: detected", **several)
    for role in ("source", "target", "weight", "type"):
        add(f"--{role}-column", metavar="COLUMN", help="in the edge file")
    add("--edge-features", help="columns of the edge file", **several)
    for role in ("node", "split"):
        add(f"--{role}-column", metavar="COLUMN", help="in the label file")
    for role, held in (("time", "the latest labels"), ("group", "whole groups")):
        told = f"in the label or the feature file; auto then holds out {held}"
        add(f"--{role}-column", metavar="COLUMN", help=told)
    add(
        "--label-column",
        action=_Joined,
        metavar="A,B",
        help="in the label file; several make it multi-label, or a regression on each",
    )
    detected: dict[str, Any] = {"action": BooleanOptionalAction}
    add(
        "--multilabel",
        help="a node may have several labels; default: detected",
        **detected,
    )
    add(
        "--regression",
        help="the labels are numbers to predict, not classes",
        **detected,
    )
    add(
        "--bipartite",
        help="sources and targets are two kinds of thing, each with its own ids",
        **detected,
    )
    add(
        "--labelled-side",
        choices=("source", "target"),
        help="with --bipartite; default: detected",
    )
    add(
        "--day-first",
        help="01/02/2024 is the first of February; default: detected",
        **detected,
    )
    add("--feature-node-column", metavar="COLUMN", help="in the feature file")
    add("--skip-features", help="columns to leave out", **several)
    add("--categorical", help="feature columns whose numbers are codes", **several)
    for role in ("edges", "labels", "features"):
        add(f"--{role}-header", action=BooleanOptionalAction, help="default: detected")
    for role in ("edges", "labels", "features"):
        add(f"--{role}-part", metavar="NAME", help="a sheet, or a file in an archive")
    add(
        "--edges-format",
        choices=("table", "adjlist", "sif", "matrix"),
        help="default: detected",
    )
    add(
        "--delimiter",
        type=_delimiter,
        help="a character, 'tab' or 'space'; default: detected",
    )
    add("--decimal", choices=(".", ","), metavar="MARK", help="default: detected")
    add(
        "--comment",
        metavar="MARK",
        help="starts a comment; '' for none; default: detected",
    )
    add(
        "--encoding",
        type=_encoding,
        help="of files that are not Unicode; default: cp1252",
    )


def build_parser() -> ArgumentParser:
    parser = _Parser(
        prog="relprop", description="Classify nodes from links and a few labels."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> ArgumentParser:
        subparser = commands.add_parser(name, help=summary, description=summary)
        subparser.add_argument("--seed", type=int, default=0, help="default: 0")
        return subparser

    command("demo", "run offline on small graphs, beside PyG's LabelPropagation")

    summary = "list the named data sets, with their published protocols"
    commands.add_parser("datasets", help=summary, description=summary)

    compare = command("compare", "print a table of methods on the same splits")
    add = compare.add_argument
    add(
        "--dataset",
        metavar="A,B",
        help="one or more of the names that `relprop datasets` lists",
    )
    add(
        "--protocol",
        choices=("default", "published"),
        default="default",
        help="published: each data set's customary splits, metric and number of runs",
    )
    add("--device", help="such as cuda; default: cpu")
    add(
        "--root",
        type=Path,
        default="data",
        metavar="DIR",
        help="where data sets are kept; default: data",
    )
    add(
        "--methods",
        metavar="A,B",
        help=f"'all', or any of: {_OURS}, {_OTHERS}, or your own as module:name",
    )
    add(
        "--metric",
        type=_names,
        action="extend",
        metavar="A,B",
        help="any of: accuracy, balanced_accuracy, f1, macro_f1, micro_f1, roc_auc, "
        "average_precision, log_loss, calibration_error, and for numbers r2, mae, rmse. Each "
        "chooses its own settings; default: the customary one",
    )
    add("--offline", action="store_true", help="never download")
    add("--runs", type=int, help="default: one for each of several own splits, else 5")
    add(
        "--format",
        choices=("text", "markdown", "latex", "csv", "json", "ogb"),
        default="text",
        help="of standard output",
    )
    add(
        "--output",
        type=Path,
        metavar="FILE",
        help="also save, after each row: .json .tex .md .csv .txt .png .pdf .svg. The rows "
        "that a .json already holds are reused",
    )
    add("--quiet", action="store_true", help="report no progress")
    _add_experiment_flags(compare)
    _add_file_flags(compare, required=False)

    predict = command("predict", "write a class or a value for each node of your graph")
    add = predict.add_argument
    add(
        "--method",
        help=f"one of: {_OURS}, {_OTHERS}; default: auto, or auto-features with features",
    )
    add(
        "--output",
        type=Path,
        metavar="FILE",
        help=".csv .tsv .parquet .xlsx .json; default: CSV on standard output",
    )
    file: dict[str, Any] = {"type": Path, "metavar": "FILE"}
    add("--save-model", help="also save the fitted model, for --model", **file)
    add("--model", help="predict with a saved model; --labels is then optional", **file)
    add("--base", help="another model's scores, with a column for each class", **file)
    add(
        "--base-held-out",
        action="store_true",
        help="that model has not seen these labels",
    )
    listed: dict[str, Any] = {"type": int, "metavar": "COUNT"}
    add("--suspects", help="print the labels that are likeliest to be wrong", **listed)
    add(
        "--suggest",
        help="print the nodes to label next; --labels is then optional",
        **listed,
    )
    add(
        "--coverage",
        type=float,
        default=0.9,
        metavar="SHARE",
        help="of the bounds of --regression, or of --sets; default: 0.9",
    )
    add(
        "--sets",
        action="store_true",
        help="add a column with the classes that each node may well have",
    )
    add(
        "--no-guard",
        action="store_true",
        help="put no apostrophe before text that a spreadsheet would run",
    )
    add("--quiet", action="store_true", help="report no progress")
    _add_file_flags(predict, required=True)

    add = command("paper", "rerun the experiments of Peel (2017)").add_argument
    add(
        "--root",
        type=Path,
        default="data",
        metavar="DIR",
        help="where the networks are kept; default: data",
    )
    add(
        "--output",
        type=Path,
        default="paper-results",
        metavar="DIR",
        help="default: paper-results",
    )
    add("--networks", metavar="A,B", help="default: all ten")
    add(
        "--quick",
        action="store_true",
        help="fewer points, one repeat, no large network",
    )
    add("--offline", action="store_true", help="skip networks that need a download")
    return parser
