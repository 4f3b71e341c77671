"""Sphinx's settings for `make docs`."""

import os
import shutil
import sys
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

from pyg_relprop import __version__

project = "pyg_relprop"
release = version = __version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]
myst_enable_extensions = ["dollarmath"]
smartquotes_action = "qe"  # The two hyphens of a flag are no dash.
myst_heading_anchors = 3
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True

nb_execution_mode = "force"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_output_stderr = "remove"
# The tutorials call the `relprop` of this environment.
os.environ["PATH"] = os.pathsep.join(
    [str(Path(sys.executable).parent), os.environ["PATH"]]
)
# One tutorial reads Cora. Without a copy at hand, it is shown but not run.
if (cora := Path(os.environ.get("RELPROP_DATA", ""), "pyg/Cora/raw")).is_dir():
    os.environ["DATA_ROOT"] = str(Path(__file__).parent.parent / "build/data")
    (raw := Path(os.environ["DATA_ROOT"], "Cora/raw")).mkdir(
        parents=True, exist_ok=True
    )
    for path in cora.iterdir():
        shutil.copyfile(path, raw / path.name)
else:
    nb_execution_excludepatterns = ["*experiments.md"]

html_theme = "sphinx_rtd_theme"
html_theme_options = {"navigation_depth": 3}
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"


def write_mathml(writer, node):
    """Browsers draw MathML themselves, whereas MathJax would come from the network."""
    is_block = isinstance(node, nodes.math_block)
    writer.body.append(tex2mathml(" ".join(node.astext().split()), as_block=is_block))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
