"""Sphinx's settings for the manual. `make doc` builds it."""

import sys
from pathlib import Path

import triqs_edf

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = author = "triqs_edf"
release = version = triqs_edf.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # puts MathJax into the site, so that equations need no network
    "pages",
    "docstrings",
    "subscripts",
]
exclude_patterns = ["_site"]

# The pages are GitHub's Markdown, with its equations and its names for anchors.
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
smartquotes = False  # they would turn --flags into dashes
highlight_language = "none"

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"triqs_edf {release}"
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]
html_show_copyright = html_copy_source = False
