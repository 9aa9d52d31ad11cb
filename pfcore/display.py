"""Short displays for notebooks."""

import html
from collections.abc import Iterable
from typing import Any

from pfcore.errors import counted

_MAX_ROWS, _MAX_COLUMNS = 10, 12
# Jupyter sets what stands between dollar signs or after a backslash as mathematics, and MathJax 2 and 3 differ.
_PLAIN = "tex2jax_ignore mathjax_ignore"


def notebook_html(subject: object, table: Any = None, notes: Iterable[str] = ()) -> str:
    """The subject's one-line summary, the first rows of a DataFrame, and notes. All text is escaped."""
    parts = [f"<p><strong>{html.escape(repr(subject)[1:-1])}</strong></p>"]
    if table is not None and not table.empty:
        shown = table.iloc[:_MAX_ROWS, :_MAX_COLUMNS]
        parts.append(shown.to_html(escape=True, na_rep="-", float_format="{:.4g}".format))
        if shown.shape != table.shape:
            parts.append(f"<p>Part of {counted(len(table), 'row')} and {counted(len(table.columns), 'column')}.</p>")
    parts += [f"<p><small>{html.escape(note)}</small></p>" for note in notes]
    return f'<div class="{_PLAIN}">{"".join(parts)}</div>'
