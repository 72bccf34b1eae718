"""The site: `sphinx-build -W docs build/site`, with the `docs` extra."""

import re

from densescale_xr import __version__

project, release = "densescale_xr", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", f"{project} {release}", False
myst_heading_anchors = 4
default_role = "literal"  # docstrings quote names as Markdown does
autodoc_typehints, autodoc_member_order = "none", "bysource"
autodoc_default_options = {"members": True}
napoleon_use_param = napoleon_use_rtype = False  # names that share a description stay together


def add_navigation(app, name, source):
    """From the tables of index.md, which so needs no directives and reads as a plain file."""
    if name != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        if pages := re.findall(r"^\| \[.*?\]\(([\w-]+)\.md\)", section, re.MULTILINE):
            head = ["```{toctree}", ":hidden:", f":caption: {section.splitlines()[0]}"]
            source[0] += "\n".join(["", *head, *pages, "```", ""])


def setup(app):
    app.connect("source-read", add_navigation)
