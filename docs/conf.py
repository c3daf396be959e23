"""Sphinx's settings for the manual. ``make docs`` builds it, without the network."""

import re

import bayes_psmi

project = "bayes_psmi"
release = bayes_psmi.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
smartquotes = False

autodoc_default_options = {"members": True}
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_param = False  # so that parameters with one description stay together
napoleon_use_rtype = False
napoleon_attr_annotations = False
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_theme_options = {"light_css_variables": {"code-font-size": "0.73rem"}}  # for 100 columns
html_title = f"bayes_psmi {release}"
html_show_copyright = False
html_copy_source = False


def offer_outside_pages_as_files(app, page, source):
    """A link to Markdown outside the manual works in the repository, but is no page of the site."""
    source[0] = re.sub(r"\]\((\.\./\.\./\S+\.md)\)", r"](path:\1)", source[0])


def setup(app):
    app.connect("source-read", offer_outside_pages_as_files)
