"""Sphinx's settings. Its sources are the pages that pages.py gathers."""

from linvex import __version__ as release

project = "linvex"
copyright = "the linvex developers"
html_title = f"linvex {release}"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["colon_fence"]
myst_heading_anchors = 4

default_role = "py:obj"  # a `name` in a docstring is code, and a link where it is documented
add_module_names = False
autodoc_typehints = "none"  # the docstrings say it in words
autodoc_member_order = "bysource"
autodoc_default_options = {  # scikit-learn adds these to every estimator
    "exclude-members": "set_fit_request, set_predict_request, set_score_request, "
    "set_transform_request, set_inverse_transform_request"
}
napoleon_custom_sections = [("Attributes", "params_style")]  # several names may share a line
napoleon_use_param = False
napoleon_use_rtype = False

smartquotes_action = "D"  # dashes only: quoted words are code
html_theme = "furo"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = False
