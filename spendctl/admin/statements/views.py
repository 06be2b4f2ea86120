from functools import cached_property
from typing import Any

from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404
from django.utils import timezone
from django.utils.http import content_disposition_header

from billing.money import dollars
from billing.reports.spreadsheets import BYTE_ORDER_MARK, csv_lines
from limits.closing.models import BREAKDOWNS, FIGURES, Statement, StatementLine
from limits.closing.statements import change_since_closing
from spendctl.admin.charts import Chart, Series
from spendctl.admin.views import ListScreen, Screen

CHART_MONTHS = 12


class Statements(ListScreen):
    title = "Statements"
    description = "What each month cost, stored when the month was closed."
    template_name = "screens/statements/list.html"

    def get_queryset(self) -> QuerySet[Statement]:
        return self.organization.statements.order_by("-month")

    def get_context_data(self, **kwargs: Any) -> dict[str, Any]:
        recent = list(self.get_queryset()[:CHART_MONTHS])[::-1]
        return super().get_context_data(
            chart=_chart(recent) if len(recent) > 1 else None,
            month_ends_at=self.organization.calendar.span("month", timezone.now()).end,
            **kwargs,
        )


class OfStatement(Screen):
    @cached_property
    def statement(self) -> Statement:
        return get_object_or_404(self.organization.statements, pk=self.kwargs["pk"])


class StatementPage(OfStatement, ListScreen):
    template_name = "screens/statements/statement.html"
    search_fields = ("key", "label")
    sort_fields = {"name": "label", "cost": "cost_usd", "requests": "requests", "tokens": "tokens"}
    default_sort = "-cost"

    @cached_property
    def breakdown(self) -> str:
        return self.parameter("by") if self.parameter("by") in BREAKDOWNS else BREAKDOWNS[0]

    def get_title(self) -> str:
        return str(self.statement)

    def get_queryset(self) -> QuerySet[StatementLine]:
        return self.statement.lines.filter(breakdown=self.breakdown)

    def get_context_data(self, **kwargs: Any) -> dict[str, Any]:
        change_usd = change_since_closing(self.statement)
        return super().get_context_data(
            statement=self.statement,
            breakdowns=BREAKDOWNS,
            change_usd=abs(change_usd),
            has_risen=change_usd > 0,
            **kwargs,
        )


class StatementFile(OfStatement):
    def get(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        statement = self.statement
        lines = statement.lines.order_by("breakdown", "-cost_usd", "key")
        rows = [
            ("breakdown", "key", "name", *FIGURES),
            ("total", "", "", *(getattr(statement, figure) for figure in FIGURES)),
            *lines.values_list("breakdown", "key", "label", *FIGURES),
        ]
        name = f"statement-{self.organization.slug}-{statement.month:%Y-%m}.csv"
        headers = {"Content-Disposition": content_disposition_header(True, name)}
        content = [BYTE_ORDER_MARK, *csv_lines(rows)]
        return HttpResponse(content, "text/csv; charset=utf-8", headers=headers)


def _chart(statements: list[Statement]) -> Chart:
    dearest = max(statements, key=lambda statement: statement.cost_usd)
    return Chart(
        f"Cost by month. The dearest was {dearest}, at {dollars(dearest.cost_usd)}.",
        [f"{statement.month:%b %Y}" for statement in statements],
        [Series("Cost", [statement.cost_usd for statement in statements])],
    )
