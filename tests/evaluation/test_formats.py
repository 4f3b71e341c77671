import random
import shutil
import string
import subprocess

import pytest
from markdown_it import MarkdownIt

from pyg_relprop.evaluation.reports import formats

PIECES = [
    *string.punctuation,
    *"a1 \n\r\t",
    "&amp;",
    "--",
    "<b>",
    "![a](b)",
    "1. ",
    "__",
]
NAMES = [
    "x".join("".join(rng.choices(PIECES, k=4)) for _ in range(2))
    for rng in map(random.Random, range(500))
]


def test_names_stay_text_in_markdown():
    parser = MarkdownIt().enable(["table", "strikethrough"])
    for name in NAMES:
        escaped = formats.escape_markdown(name)
        text = f"{formats.markdown([['head'], [escaped]])}\n{escaped}\n"
        tokens = parser.parse(text)
        _, cell, caption = (token for token in tokens if token.type == "inline")
        assert [token.type for token in tokens if token.level == 0][
            -1
        ] == "paragraph_close"
        for part in (cell, caption):
            found = [(child.type, child.content) for child in part.children]
            assert found == [("text", " ".join(name.split()))]


def test_latex_has_no_line_break_or_ligature_in_a_name():
    assert formats.escape_latex("a\n\nb--c?`\x07") == r"a b-{}-c?\textasciigrave{}"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_any_name_compiles_in_latex(tmp_path):
    table = formats.booktabs([[formats.escape_latex(name)] for name in NAMES], "l")
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "t.tex").write_text(preamble + table + r"\end{document}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "t.tex"]
    assert subprocess.run(command, cwd=tmp_path, check=False).returncode == 0
