"""Sorts and pages a report's rows in the database, whichever table they are summed from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from django.db.models import (
    Count,
    F,
    Func,
    OuterRef,
    Q,
    QuerySet,
    Subquery,
    Sum,
    TextField,
    Value,
    Window,
)
from django.db.models.functions import Coalesce, Collate, Lower, NullIf

from billing.errors import Invalid
from billing.organizations.models import Organization
from billing.reports.figures import FIGURES, ORDERS, Figures, Row
from billing.reports.selections import is_one_of
from billing.rollups.facets import SUMS

# A queryset of dicts with `row_key`, and `total_NAME` for each of the figures.
Groups = QuerySet[Any, Any]
SUMMED = {f"total_{name}": Sum(name) for name in SUMS}
_COLUMNS = {name: f"total_{name}" for name in FIGURES}


class OncePerRow(Func):
    """For a look-up by `row_key`. Django would group by it, and so run it for every row summed."""

    template = "%(expressions)s"

    def get_group_by_cols(self) -> list[Any]:
        return []


@dataclass(frozen=True)
class Page:
    order: str
    offset: int
    limit: int | None
    # Where the rows are users: whose names they take.
    names: Organization | None = None

    def __post_init__(self) -> None:
        if self.column not in ORDERS:
            choices = ", ".join(ORDERS)
            raise Invalid(f"Expected one of {choices}, with - in front to descend.", "order")

    @property
    def column(self) -> str:
        return self.order.removeprefix("-")

    def read(self, groups: Groups) -> tuple[list[Row], int]:
        """This page's rows, and how many there are in all."""
        found, count = self._cut(groups)
        rows = [Row(key=str(group["row_key"]), **_figures(group)) for group in found]
        if self.names is not None:
            _add_names(self.names, rows)
        return rows, count

    def rank_and_read(self, groups: Groups, keys: Q) -> tuple[list[Row], int]:
        """For groups that can be looked up by key: only this page's rows get all their figures."""
        if self.limit is None:
            return self.read(groups.filter(keys))
        found, count = self._cut(groups.filter(keys).values("row_key"))
        chosen = groups.filter(row_key__in=[group["row_key"] for group in found])
        return replace(self, offset=0).read(chosen)[0], count

    def _cut(self, groups: Groups) -> tuple[list[dict[str, Any]], int]:
        column = self._sort_key()
        ordering = column.desc() if self.order.startswith("-") else column.asc()
        end = None if self.limit is None else self.offset + self.limit
        counted = groups.annotate(row_count=Window(Count("*")))
        found = list(counted.order_by(ordering, "row_key")[self.offset : end])
        return found, found[0]["row_count"] if found else groups.count()

    def _sort_key(self) -> F | Func:
        if self.column in FIGURES:
            return F(f"total_{self.column}")
        if self.column == "key" or self.names is None:
            return F("row_key")
        name = Subquery(self.names.members.filter(external_id=OuterRef("row_key")).values("name"))
        label = Coalesce(NullIf(name, Value("")), "row_key", output_field=TextField())
        return OncePerRow(Lower(Collate(label, "default")))


def figures_of(totals: Mapping[str, Any]) -> Figures:
    return Figures(**_figures(totals))


def _figures(totals: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, column in _COLUMNS.items() if (value := totals[column])}


def _add_names(organization: Organization, rows: list[Row]) -> None:
    members = organization.members.filter(is_one_of("external_id", [row.key for row in rows]))
    names = dict(members.exclude(name="").values_list("external_id", "name"))
    for row in rows:
        row.name = names.get(row.key, "")
