"""Sphinx's settings. `make docs` builds the manual into build/docs."""

import sys
from importlib.metadata import version as installed
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "bandmarket"
release = version = installed("bandmarket")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "reference"]
myst_heading_anchors = 3
default_role = "literal"
smartquotes = False  # they would turn --rssi into a dash, and curl the quotes that TOML needs
autodoc_member_order = "bysource"
autodoc_typehints = "none"
html_theme = "furo"
html_title = f"bandmarket {release}"
html_show_copyright = False
