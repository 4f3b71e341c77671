"""Rows of text as aligned columns, Markdown, LaTeX and CSV."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # At the start of a row, LaTeX reads these two as options of "\\".
    "*": "{*}",
    "±": r"$\pm$",
}


def escape_latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def escape_markdown(text: str) -> str:
    return re.sub(r"[\\|*`<\[]|(?<!\w)_|_(?!\w)", r"\\\g<0>", text)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join(lines) + "\n"


def markdown(rows: Sequence[Sequence[str]]) -> str:
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def booktabs(rows: Sequence[Sequence[str]], columns: str) -> str:
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        header,
        r"\midrule",
        *body,
    ]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"]) + "\n"


def safe_csv(frame: "pandas.DataFrame") -> str:
    """CSV in which an apostrophe disarms text that a spreadsheet would run."""

    def disarm(cell: object) -> object:
        if not isinstance(cell, str) or re.fullmatch(r"[-+]\d+(\.\d+)?", cell):
            return cell
        # Spreadsheets that split at semicolons start a new cell after each.
        return re.sub(r"(^|[;\t\r\n])(\s*[-+=@])", r"\1'\2", cell)

    return frame.map(disarm).to_csv(index=False, lineterminator="\n")
