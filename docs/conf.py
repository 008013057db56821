"""Sphinx's settings. The pages are Markdown, and the reference comes from the docstrings."""

from importlib import metadata

project = "cpbart"
release = metadata.version("cpbart")
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = ["templates"]
exclude_patterns = ["templates"]

myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False
# Names in backticks are code, as they are in the Markdown pages.
default_role = "literal"

html_theme = "furo"
html_title = f"cpbart {release}"
html_show_copyright = False
html_show_sourcelink = False
