"""The site. From the project's root: sphinx-build -W -c docs . build/site"""

project = html_title = "cvxpy_gcp"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
include_patterns = ["index.md", "docs/*.md", "notebooks/*.ipynb"]
html_theme, html_show_copyright = "furo", False
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"  # .ci/notebooks.py runs them
autodoc_typehints, autodoc_member_order, default_role = "none", "bysource", "code"
napoleon_use_rtype = False
napoleon_custom_sections = [("Returns", "notes_style")]  # they are sentences, and not types
