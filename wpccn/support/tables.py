"""Tables as aligned text."""

from collections.abc import Sequence

from rich.cells import cell_len


def table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1) -> list[str]:
    """Aligned lines that are never wrapped or cut. The first `left` columns are text, the rest numbers."""
    widths = [max(map(cell_len, column)) for column in zip(header, *rows, strict=True)]

    def padded(at: int, cell: str) -> str:
        padding = " " * (widths[at] - cell_len(cell))
        return cell + padding if at < left else padding + cell

    return ["  ".join(padded(*entry) for entry in enumerate(row)).rstrip() for row in (header, *rows)]
