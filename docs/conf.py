"""Sphinx's settings. The pages are plain Markdown, so that they also read well on a Git host."""

import re
import shutil
from importlib.util import find_spec
from pathlib import Path
from textwrap import fill

from pygments.lexers.special import TextLexer

import rsdist

project = "rsdist"
release = rsdist.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.graphviz"]

myst_heading_anchors = 4  # the same anchors as a Git host makes
graphviz_output_format = "svg"

autodoc_mock_imports = [name for name in ("gest_api", "optuna") if not find_spec(name)]  # optional extras
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types
default_role = "literal"
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"rsdist {release}"
html_show_copyright = False
html_copy_source = False


FOLDED_STUDY = r"""<details><summary>The study: \1</summary>

```{literalinclude} \2
:language: yaml
```

</details>"""


def as_graphviz(fence):
    """A Git host draws Mermaid itself. The site would have to load it from the web, so `dot` draws the flowchart."""
    if not shutil.which("dot"):
        return f"```text\n{fence[1]}```"
    nodes = [
        f'"{name}" [label="{fill(label, 32)}", style="filled{",rounded" * (bracket == "{")}"]'.replace("\n", "\\n")
        for name, bracket, label in re.findall(r'(\w+)([\[{])"(.*?)"', fence[1])
    ]
    arrows = re.findall(r"(\w+) +(?:-- (.*?) )?--> +(?=(\w+))", re.sub(r'[\[{]".*?"[\]}]', "", fence[1]))
    if len(arrows) != fence[1].count("-->"):
        raise ValueError("a flowchart may have only nodes, and arrows with or without a label")
    spine = {start: 100 for start, _, _ in arrows}  # a heavy arrow is drawn straight down
    edges = [f'"{start}" -> "{end}" [label=" {label}", weight={spine.get(end, 1)}]' for start, label, end in arrows]
    style = [
        "node [shape=box, fillcolor=white, fontname=Helvetica, fontsize=11]",
        "edge [fontname=Helvetica, fontsize=10]",
    ]
    return "\n".join(["```{graphviz}", "digraph { ranksep=0.25", *style, *nodes, *edges, "}", "```"])


def adapt_to_site(app, name, source):
    """Show CONTRIBUTING.md and the gallery's studies in the site. Other links that leave docs/ become downloads."""
    if name == "gallery":
        source[0] = re.sub(r"(?m)^Study: \[(.*)\]\((.*)\)$", FOLDED_STUDY, source[0])
    if name == "contributing":
        original = Path(app.srcdir).parent / "CONTRIBUTING.md"
        app.env.note_dependency(original)
        source[0] = original.read_text(encoding="utf-8").replace("](docs/", "](")
    source[0] = re.sub(r"(?s)```mermaid\n(.*?)```", as_graphviz, source[0])
    source[0] = source[0].replace("](../CONTRIBUTING.md", "](contributing.md")


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", adapt_to_site)
