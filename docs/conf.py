"""Sphinx settings: ``sphinx-build -W docs docs/_build``."""

import netmodels

project = "netmodels"
author = "The netmodels developers"
copyright = f"2026, {author}"
release = netmodels.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "validation/*"]  # the fragments are included in validation.md
myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme_options = {"page_width": "1100px", "body_max_width": "none"}
