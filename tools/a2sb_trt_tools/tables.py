"""Tables as plain text."""

from collections.abc import Iterator, Sequence


def table(title: str, heading: str, rows: Sequence[Sequence[object]]) -> Iterator[str]:
    """`heading` has a | between columns. Without rows there is no table."""
    cells = [heading.split("|"), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    if rows:
        yield from ("", title)
        for first, *others in cells:
            yield "  " + "  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])])


def maybe(value: float | None, form: str) -> str:
    return "-" if value is None else form.format(value)
