"""Symbols like α_s and U_abcd read well as plain text in the repository. The site lowers their indices."""

from __future__ import annotations

import re

from docutils import nodes
from sphinx.application import Sphinx

_INDEX = re.compile(r"(?<![A-Za-z_./])([A-Za-zΑ-ω][\u0303†]?|[)}\]])_([A-Za-zα-ω\d]+(?:,[a-z]+\b)?)(?![\w.]*[_.]\w)")


def _lower_indices(app: Sphinx, tree: nodes.document, name: str) -> None:
    for text in list(tree.findall(nodes.Text)):
        parts = _INDEX.split(text.astext())
        if len(parts) > 1 and isinstance(text.parent, nodes.paragraph | nodes.strong | nodes.emphasis):
            pieces = [nodes.subscript(part, part) if i % 3 == 2 else nodes.Text(part) for i, part in enumerate(parts)]
            text.parent.replace(text, pieces)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-resolved", _lower_indices)
    return {"parallel_read_safe": True}
