"""Tables as plain text."""

from collections.abc import Iterator, Sequence


def table(title: str, heading: str, rows: Sequence[Sequence[object]]) -> Iterator[str]:
    """`heading` has a | between columns. Without rows there is no table."""
    if not rows:
        return
    lines = [heading.split("|")]
    for row in rows:
        lines.append([str(cell) for cell in row])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    yield ""
    yield title
    for line in lines:
        cells = [cell.rjust(width) for cell, width in zip(line, widths, strict=True)]
        cells[0] = line[0].ljust(widths[0])  # names stand to the left, and figures to the right
        yield "  " + "  ".join(cells)


def maybe(value: float | None, form: str) -> str:
    """The value in that format, or a dash if there is none."""
    return "-" if value is None else form.format(value)
