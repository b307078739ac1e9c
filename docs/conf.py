"""Sphinx's settings. The site's sources are the README, the manual and the docstrings."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import jaxlife

project, release = "jaxlife", jaxlife.__version__
author = copyright = "The jaxlife developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/*.rst"]
myst_heading_anchors = 3
html_theme, html_title = "furo", f"jaxlife {release}"
html_math_renderer = "mathml"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
add_module_names = False

_REFERENCE = Path(__file__).with_name("reference.md").read_text(encoding="utf-8")
_PUBLIC = {*re.findall(r"`(?:\w+\.|\.)?(\w+)", _REFERENCE)}


def skip_unlisted(app, what, name, member, skip, options):
    """Only what the reference lists is public."""
    return name not in _PUBLIC or None


def write_mathml(writer, node):
    """Browsers draw MathML themselves, where MathJax would need the network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext().replace(r"\log ", r"\log\,"), display=display))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("autodoc-skip-member", skip_unlisted)
