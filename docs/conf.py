"""Sphinx's settings for `make docs`."""

import re
from pathlib import Path
from typing import Any

project = "dwdsl"
html_title = "dwdsl"
html_theme = "furo"
html_show_copyright = False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "literal"
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True

# The navigation, in order. A page that is not named here comes last.
_PARTS = {
    "Tutorials": "tutorials/cutting-stock tutorials/routing tutorials/two-stage"
    " tutorials/pickup-and-delivery tutorials/rostering tutorials/custom-pricer",
    "Guide": "annotating routes solving direct inspecting two-stage stabilization extending"
    " parallel pyomo command-line gcg-and-coluna",
    "Reference": "api recognition diagrams labeling architecture models benchmarks limits",
}


def _add_navigation(app: Any, name: str, source: list[str]) -> None:
    if name != "index":
        return
    folder = Path(app.srcdir)
    left = {page.relative_to(folder).with_suffix("").as_posix() for page in folder.rglob("*.md")}
    left.remove("index")
    for caption, names in _PARTS.items():
        pages = [page for page in names.split() if page in left]
        left -= set(pages)
        pages += sorted(left) * (caption == "Reference")
        source[0] += "\n".join(
            ["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"]
        )


def _end_literals(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """reStructuredText does not end a literal that a letter follows, as in a plural."""
    lines[:] = [re.sub(r"(`\w+`)(?=\w)", r"\1\\ ", line) for line in lines]


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _end_literals)
    app.connect("source-read", _add_navigation)
