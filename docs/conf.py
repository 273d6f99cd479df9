"""Settings of the docs site. Build it with `sphinx-build -W docs build/docs`."""

import sea_jax

project = "sea_jax"
release = sea_jax.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
html_theme = "furo"
html_show_copyright = False

myst_heading_anchors = 3
default_role = "code"  # so that `this` in a docstring reads as it does in Markdown
autodoc_default_options = {"members": True, "show-inheritance": True}
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
# scikit-learn adds these methods to an estimator, with links that only its own site can resolve.
autodoc_default_options["exclude-members"] = ", ".join(
    f"set_{method}_request" for method in ("fit", "partial_fit", "score")
)
