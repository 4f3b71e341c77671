"""Rows of text as aligned columns, Markdown and LaTeX."""

import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # At the start of a row, LaTeX reads these two as options of "\\".
    "*": "{*}",
    "²": "$^2$",
    "±": r"$\pm$",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r'\texttt{"}',  # In the text font, this slot holds a closing quote.
}

# What some renderer takes for markup: anywhere, as an entity, link or emoji, or at the
# start of a line.
_MARKUP = re.compile(
    r"[\\|*`<>\[\]~$^@]|(?<!\w)_|_(?!\w)|(?<=_)_|_(?=_)"
    r"|&(?=#?\w+;)|:(?=[\w/+-])|(?<=www)\."
    r"|^[-+#=](?!$)|(?<=\d)[.)](?= )"
)


def one_line(text: str) -> str:
    """Line breaks and other control characters would end a row."""
    return " ".join(re.sub(r"[\0-\x1f\x7f-\x9f]", " ", text).split())


def escape_latex(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in one_line(text))
    return re.sub(r"([-,])(?=\1)", r"\1{}", escaped)  # Pairs would be ligatures.


def escape_markdown(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", one_line(text))


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join(lines) + "\n"


def markdown(rows: Sequence[Sequence[str]]) -> str:
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def booktabs(
    rows: Sequence[Sequence[str]], columns: str, caption: Sequence[str] = ()
) -> str:
    """The caption is plain text. Inside the ``tabular``, it suits any float around it."""
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    # Lines that are wider than the table would stretch its last column.
    width = sum(min(max(map(len, cells)), 20) + 2 for cells in zip(*rows, strict=True))
    wrapper = textwrap.TextWrapper(max(width, 40), break_long_words=False)
    wrapper.break_on_hyphens = False
    notes = [
        rf"\multicolumn{{{len(rows[0])}}}{{l}}{{\footnotesize {escape_latex(line)}}} \\"
        for paragraph in caption
        for line in wrapper.wrap(one_line(paragraph))
    ]
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        header,
        r"\midrule",
        *body,
    ]
    return "\n".join([*lines, r"\bottomrule", *notes, r"\end{tabular}"]) + "\n"


class Markup(NamedTuple):
    """``bold`` and ``footnote`` are formats. ``digits`` overrule each metric's own."""

    escape: Callable[[str], str] = str
    bold: str = "{}"
    footnote: str = ""
    digits: int | None = None

    def cells(
        self, texts: Iterable[str], are_best: Iterable[bool] = repeat(False)
    ) -> list[str]:
        pairs = zip(map(self.escape, texts), are_best, strict=False)
        return [self.bold.format(text) if is_best else text for text, is_best in pairs]


MARKDOWN = Markup(escape_markdown, "**{}**")
LATEX = Markup(escape_latex, r"\textbf{{{}}}", "$^{{{}}}$")


@dataclass(frozen=True)
class Layout:
    """The ``columns`` are escaped, with their titles first, and all else is plain text.
    LaTeX has a ``caption`` and an ``alignment``, and shows the other texts as comments."""

    columns: Sequence[Sequence[str]]
    heading: str = ""
    notes: Sequence[str] = ()
    caption: Sequence[str] = ()
    alignment: str = ""

    @property
    def _rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns, strict=True))

    @property
    def _remarks(self) -> list[str]:
        remarks = dict.fromkeys([self.heading, *self.notes])
        return [one_line(remark) for remark in remarks if remark]

    def text(self) -> str:
        lines = [f"{remark}\n" for remark in self._remarks]
        above = lines.pop(0) if self.heading else ""
        gap = "\n" * bool(lines and not above)
        return above + aligned(self._rows) + gap + "".join(lines)

    def markdown(self) -> str:
        notes = "".join(f"- {escape_markdown(remark)}\n" for remark in self._remarks)
        return markdown(self._rows) + "\n" * bool(notes) + notes

    def latex(self) -> str:
        table = booktabs(self._rows, self.alignment, [*dict.fromkeys(self.caption)])
        return "".join(f"% {remark}\n" for remark in self._remarks) + table
