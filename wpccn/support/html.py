"""Short tables for notebooks. Every cell is escaped, since a node's name may be any text."""

from collections.abc import Sequence
from html import escape

MOST_ROWS = 20


def html_table(
    caption: str,
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    hidden: int = 0,
    remarks: Sequence[str] = (),
) -> str:
    """`hidden` counts rows that the caller has already left out. `remarks` go below the table."""

    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"

    hidden += max(len(rows) - MOST_ROWS, 0)
    body = "".join(row(cells, "td") for cells in rows[:MOST_ROWS])
    table = f"<table><thead>{row(header, 'th')}</thead><tbody>{body}</tbody></table>" if header else ""
    below = [f"and {hidden:,} more rows"] if hidden else []
    paragraphs = "".join(f"<p>{_text(line)}</p>" for line in (*below, *remarks))
    return f"<div><p>{escape(caption)}</p>{table}{paragraphs}</div>"


def _text(cell: str) -> str:
    """Jupyter would take text between dollar signs for a formula."""
    return escape(cell).replace("$", "<span>$</span>")
