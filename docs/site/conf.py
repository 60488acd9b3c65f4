"""Sphinx's settings for the manual. ``make docs`` builds it from the repository's root.

The root is the source folder, so that a relative link means the same on the site as on a code host.
"""

import sys
from pathlib import Path

from mmpgd import __version__

sys.path.insert(0, str(Path(__file__).parent))

project = "mmpgd"
release = __version__
root_doc = "README"
include_patterns = ["README.md", "docs", "docs/*.md", "analysis/reference/README.md", "tests/data/README.md"]
exclude_patterns = [".*", "build", "results", "mmpgd"]
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "manual_navigation",
    "manual_formulas",
    "manual_reference",
    "manual_search",
]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only: a prime in a formula is no quotation mark
highlight_language = "none"

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give each array's type and shape
napoleon_numpy_docstring = False
napoleon_use_ivar = True
toc_object_entries = False

html_theme = "furo"
html_title = f"mmpgd {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # a summary is fetched from its page, which browsers forbid under file://
