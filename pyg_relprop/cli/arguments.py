"""The flags of each command."""

from argparse import (
    Action,
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    Namespace,
)
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from pyg_relprop.utils.version import __version__

_METHODS = (
    "auto, two-step, cosine, one-step, linbp, linbp-identity, ghost, blockmodel, majority, "
    "label-propagation, link, mlp, gcn, graphsage, linkx, correct-and-smooth, "
    "auto-features, sgc, boosted-trees, rgcn"
)
_DETECTED = "default: detected"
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
    words = _names(text)
    try:
        found = [int(word) if word.isdecimal() else float(word) for word in words]
    except ValueError:
        raise ArgumentTypeError("give a number, or several with commas") from None
    return found if found[1:] else found[0]


class _Flags:
    """Adds flags of each usual kind, given their name and their help."""

    def __init__(self, parser: ArgumentParser, *group: str) -> None:
        self._add = (
            parser.add_argument_group(*group) if group else parser
        ).add_argument
        self.switch = partial(self.value, action="store_true")
        self.yes_or_no = partial(self.value, action=BooleanOptionalAction)
        self.file = partial(self.value, type=Path, metavar="FILE")
        self.count = partial(self.value, type=int, metavar="COUNT")
        self.share = partial(self.value, type=float, metavar="SHARE")
        self.column = partial(self.value, metavar="COLUMN")
        self.numbers = partial(self.value, type=_numbers, metavar="A,B")
        self.names = partial(self.value, type=_names, action="extend", metavar="A,B")

    def value(self, flag: str, text: str, **options: Any) -> None:
        self._add(flag, help=text, **options)

    def choice(self, flag: str, choices: str, text: str, **options: Any) -> None:
        self.value(flag, text, choices=choices.split(), **options)

    def folder(self, flag: str, text: str, default: str) -> None:
        self.file(flag, f"{text}; default: {default}", default=default, metavar="DIR")


def _add_experiment_flags(parser: ArgumentParser) -> None:
    add = _Flags(parser, "protocols", "Several values give a curve.")
    add.numbers("--labelled", "random splits with this training share, such as 0.1")
    add.numbers("--per-class", "random splits with so many training nodes a class")
    add.numbers("--edge-noise", "add so many random edges for each edge")
    add.share("--validation", "the validation share of random splits")
    shifts = "popularity locality density time"
    add.choice("--shift", shifts, "test on nodes unlike the training nodes in this")
    add.yes_or_no("--inductive", "fit without the test nodes; default: as published")

    add = _Flags(parser, "your own networks", "Several values are all tried.")
    for name in TRAINING:
        add.numbers(f"--{name.replace('_', '-')}", "default: as for gcn")

    add = _Flags(
        parser, "analyses", "They follow the table, or replace it in CSV and JSON."
    )
    add.file("--load", "analyse a saved .json, and run nothing")
    add.value("--against", "test each method's difference from it", metavar="METHOD")
    traits = "degree homophily distance class"
    add.choice("--by", traits, "the scores in groups of test nodes")
    add.file("--chart", "draw the table or --by: .png .pdf .svg")
    add.file("--predictions", "write them all: .csv .tsv .parquet .xlsx .json")
    add.count("--digits", "of the scores in LaTeX")
    add.names("--columns", "of the table in LaTeX")


def _add_file_flags(parser: ArgumentParser, *, required: bool) -> None:
    rules = "- is standard input. Columns go by name, or by number from 1."
    add = _Flags(parser, "your own files", rules)
    parser.set_defaults(model=None, base=None, save_model=None, like=None)
    add.file("--edges", "one edge a row, or a graph", required=required)
    add.file("--labels", "one node and its label a row")
    add.file("--features", "a table with a node column, or an array")
    add.switch("--undirected", "each edge goes both ways")
    add.switch("--keep-unmatched", "add nodes with a label or features but no edge")
    add.names("--unknown", f"the marks of unknown labels; {_DETECTED}")
    for role in ("source", "target", "weight", "type"):
        add.column(f"--{role}-column", "in the edge file")
    add.names("--edge-features", "columns of the edge file")
    for role in ("node", "split"):
        add.column(f"--{role}-column", "in the label file")
    for role, held in (("time", "the latest labels"), ("group", "whole groups")):
        text = f"in the label or the feature file; auto then holds out {held}"
        add.column(f"--{role}-column", text)
    text = "in the label file; several make it multi-label, or a regression on each"
    add.value("--label-column", text, action=_Joined, metavar="A,B")
    add.yes_or_no("--multilabel", f"a node may have several labels; {_DETECTED}")
    add.yes_or_no("--regression", "the labels are numbers to predict, not classes")
    add.yes_or_no("--bipartite", "sources and targets are two kinds, each with its ids")
    add.choice("--labelled-side", "source target", f"with --bipartite; {_DETECTED}")
    add.yes_or_no("--day-first", f"01/02/2024 is the first of February; {_DETECTED}")
    add.column("--feature-node-column", "in the feature file")
    add.names("--skip-features", "columns to leave out")
    add.names("--categorical", "feature columns whose numbers are codes")
    for role in ("edges", "labels", "features"):
        add.yes_or_no(f"--{role}-header", _DETECTED)
        add.value(f"--{role}-part", "a sheet, or a file in an archive", metavar="NAME")
    add.choice("--edges-format", "table adjlist sif matrix", _DETECTED)
    text = f"a character, 'tab' or 'space'; {_DETECTED}"
    add.value("--delimiter", text, type=_delimiter)
    add.choice("--decimal", ". ,", _DETECTED, metavar="MARK")
    text = f"starts a comment; '' for none; {_DETECTED}"
    add.value("--comment", text, metavar="MARK")
    text = "of files that are not Unicode; default: cp1252"
    add.value("--encoding", text, type=_encoding)


def _add_compare_flags(parser: ArgumentParser) -> None:
    add = _Flags(parser)
    text = "one or more of the names that `relprop datasets` lists"
    add.value("--dataset", text, metavar="A,B")
    text = "published: each data set's customary splits, metric and number of runs"
    add.choice("--protocol", "default published", text, default="default")
    add.value("--device", "such as cuda; default: cpu")
    add.folder("--root", "where data sets are kept", "data")
    text = f"'all', or any of: {_METHODS}, or your own as module:name"
    add.value("--methods", text, metavar="A,B")
    add.names(
        "--metric",
        "any of: accuracy, balanced_accuracy, f1, macro_f1, micro_f1, roc_auc, "
        "average_precision, log_loss, calibration_error, and for regression r2, mae, rmse. "
        "Each chooses its own settings; default: the customary one",
    )
    add.switch("--offline", "never download")
    add.count("--runs", "default: one for each of several own splits, else 5")
    formats = "text markdown latex csv json ogb"
    add.choice("--format", formats, "of standard output", default="text")
    add.file(
        "--output",
        "also save, after each method: .json .tex .md .csv .txt .png .pdf .svg. The "
        "methods that a .json already holds are reused",
    )
    add.switch("--quiet", "report no progress")
    _add_experiment_flags(parser)
    _add_file_flags(parser, required=False)


def _add_predict_flags(parser: ArgumentParser) -> None:
    add = _Flags(parser)
    default = "default: auto, or auto-features with features"
    add.value("--method", f"one of: {_METHODS}; {default}")
    add.file("--output", ".csv .tsv .parquet .xlsx .json; default: CSV, printed")
    add.file("--save-model", "also save the fitted model, for --model")
    add.file("--model", "predict with a saved model; --labels is then optional")
    add.file("--base", "another model's scores, with a column for each class")
    add.switch("--base-held-out", "that model has not seen these labels")
    add.count("--suspects", "print the labels that are likeliest to be wrong")
    add.count("--suggest", "print the nodes to label next; --labels is then optional")
    text = "of the bounds of --regression, or of --sets; default: 0.9"
    add.share("--coverage", text, default=0.9)
    add.switch("--sets", "add a column with the classes that each node may well have")
    add.switch(
        "--no-guard", "put no apostrophe before text that a spreadsheet would run"
    )
    add.switch("--quiet", "report no progress")
    _add_file_flags(parser, required=True)


def build_parser() -> ArgumentParser:
    description = "Classify nodes from links and a few labels."
    parser = _Parser(prog="relprop", description=description)
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> ArgumentParser:
        subparser = commands.add_parser(name, help=summary, description=summary)
        if name != "datasets":
            subparser.add_argument("--seed", type=int, default=0, help="default: 0")
        return subparser

    command("demo", "run offline on small graphs, beside PyG's LabelPropagation")
    command("datasets", "list the named data sets, with their published protocols")
    _add_compare_flags(
        command("compare", "print a table of methods on the same splits")
    )
    _add_predict_flags(command("predict", "write a class or a value for each node"))
    add = _Flags(command("paper", "rerun the experiments of Peel (2017)"))
    add.folder("--root", "where the networks are kept", "data")
    add.folder("--output", "for the tables and figures", "paper-results")
    add.value("--networks", "default: all ten", metavar="A,B")
    add.switch("--quick", "fewer points, one repeat, no large network")
    add.switch("--offline", "skip networks that need a download")
    return parser
