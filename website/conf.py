"""Sphinx's settings. `build.py` gathers the pages."""

import dataclasses
import re

import neurocontrol

project, release = "neurocontrol", neurocontrol.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "py:obj"
add_module_names = False
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_google_docstring = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"
html_theme, html_title = "furo", "neurocontrol"
html_static_path, html_css_files = ["static"], ["site.css"]
html_show_copyright = html_copy_source = False


def _keep_bars(app, what, name, value, options, lines):
    """|e| is a size in the docstrings, and would be a substitution in reStructuredText."""
    for i, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[i] = re.sub(r"(`+.*?`+)|\|", lambda found: found[1] or r"\|", line)


def _skip_plain_data(app, what, name, value, skip, options):
    """A block's ``states`` may be a property, which would borrow the docstring of dict."""
    return True if isinstance(value, property) and not value.__doc__ else None


def _hide_constructor(app, what, name, value, options, signature, returned):
    """Nobody makes a result, and its fields may be private."""
    return (
        ("", None)
        if what == "class" and dataclasses.is_dataclass(value) and hasattr(value, "plot")
        else None
    )


def setup(app):
    app.connect("autodoc-process-signature", _hide_constructor)
    app.connect("autodoc-skip-member", _skip_plain_data)
    app.connect("autodoc-process-docstring", _keep_bars)
