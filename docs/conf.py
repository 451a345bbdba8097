"""Sphinx's settings. The pages are plain Markdown, so that they also read well on a Git host."""

from pathlib import Path

import rsdist

project = "rsdist"
release = rsdist.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxcontrib.mermaid"]

myst_heading_anchors = 4  # the same anchors as a Git host makes
myst_fence_as_directive = ["mermaid"]
smartquotes = False  # it would turn the -- of an option into a dash
mermaid_height = "auto"

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types
autodoc_preserve_defaults = True
default_role = "literal"
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"rsdist {release}"
html_show_copyright = False
html_copy_source = False


def adapt_to_site(app, name, source):
    """Make CONTRIBUTING.md a page of the site. Links to other files outside docs/ become downloads."""
    if name == "contributing":
        original = Path(app.srcdir).parent / "CONTRIBUTING.md"
        app.env.note_dependency(original)
        source[0] = original.read_text(encoding="utf-8").replace("](docs/", "](")
    source[0] = source[0].replace("](../CONTRIBUTING.md", "](contributing.md")


def setup(app):
    from pygments.lexers.special import TextLexer

    app.add_lexer("csv", TextLexer)
    app.connect("source-read", adapt_to_site)
