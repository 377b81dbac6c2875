"""Sphinx settings."""

import astro_sz

project = "astro_sz"
release = astro_sz.__version__
copyright = "2026, the astro_sz developers"

extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "py:obj"
html_theme = "furo"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
