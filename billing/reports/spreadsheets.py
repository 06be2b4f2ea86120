"""CSV that a spreadsheet opens as it is, and in which no text can become a formula."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from itertools import chain
from operator import attrgetter

from billing.labels import NO_VALUE
from billing.money import plain
from billing.organizations.models import Organization
from billing.reports.figures import FIGURES
from billing.reports.usage import usage_report

# Without it, Excel reads UTF-8 as the system's code page.
BYTE_ORDER_MARK = "\ufeff"
CHUNK_CHARACTERS = 1 << 16

# Text that has apostrophes before such a sign gets one more, so that the step can be undone.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@＝＋－＠])")


def guarded(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def csv_lines(rows: Iterable[Iterable[object]]) -> Iterator[str]:
    """The file's text, many lines at a time."""
    chunk = io.StringIO()
    writer = csv.writer(chunk)
    for row in rows:
        writer.writerow([value if type(value) is int else _cell(value) for value in row])
        if chunk.tell() >= CHUNK_CHARACTERS:
            yield chunk.getvalue()
            chunk.seek(0)
            chunk.truncate()
    yield chunk.getvalue()


def spend_csv(
    organization: Organization,
    first_day: date,
    last_day: date,
    search: str = "",
    order: str | None = None,
) -> Iterator[str]:
    report = usage_report(organization, first_day, last_day, "user", search=search, order=order)
    figures = attrgetter(*FIGURES)
    rows = [(row.key or NO_VALUE, row.name, *figures(row)) for row in report.rows]
    return chain([BYTE_ORDER_MARK], csv_lines([("user", "name", *FIGURES), *rows]))


def _cell(value: object) -> object:
    if isinstance(value, str):
        return guarded(value)
    return plain(value) if isinstance(value, Decimal) else value
