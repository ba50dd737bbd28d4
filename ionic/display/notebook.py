"""Tables as a notebook shows them."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

_NO_MATHS = 'class="tex2jax_ignore mathjax_ignore"'  # or Jupyter reads dollar signs as mathematics


def html_table(head: Sequence[str], rows: Iterable[Sequence[str]], caption: str) -> str:
    """A table in which every cell stays text."""
    body = "".join(_row("td", cells) for cells in rows)
    return (
        f"<table {_NO_MATHS}><caption>{escape(caption)}</caption>"
        f"<thead>{_row('th', head)}</thead><tbody>{body}</tbody></table>"
    )


def html_sections(heading: str, tables: Mapping[str, Any]) -> str:
    """Tables that fold away under their names. The first is open."""
    parts = (
        f"<details{'' if n else ' open'}><summary>{escape(name)}</summary>{table._repr_html_()}</details>"
        for n, (name, table) in enumerate(tables.items())
    )
    return f"<div {_NO_MATHS}><p>{escape(heading)}</p>{''.join(parts)}</div>"


def _row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"
