from collections.abc import Iterator, Sequence

from bridge.text import printable


def table(rows: Sequence[Sequence[object]]) -> Iterator[str]:
    """Lines with the columns lined up. Cells may come from the network."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
