"""Reports come from the rollups where those can answer, and otherwise from the ledger."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from decimal import Decimal, localcontext
from typing import Any

from django.db.models import QuerySet
from django.utils import timezone

from billing.errors import Invalid
from billing.labels import DIMENSIONS, TITLE_SOURCE, clean_dimension
from billing.ledger.models import Call
from billing.money import EXACT, ZERO
from billing.organizations.models import Organization
from billing.reports import from_ledger
from billing.reports.figures import UsageReport
from billing.reports.from_rollups import RollupReader
from billing.reports.pages import Page
from billing.reports.selections import DAY, Selection
from billing.rollups.folding import rollups_in_step

MOST_CHART_DAYS = 3660


@dataclass(frozen=True)
class DailyCosts:
    days: list[date]
    # One cost for each of the days. The dearest model is first.
    by_model: dict[str, list[Decimal]]
    totals: list[Decimal]


def last_30_days(organization: Organization) -> tuple[date, date]:
    today = organization.calendar.date_of(timezone.now())
    return today - timedelta(days=29), today


def usage_report(
    organization: Organization,
    first_day: date,
    last_day: date,
    group_by: str | None = None,
    filters: Mapping[str, str] | None = None,
    search: str = "",
    *,
    order: str | None = None,
    offset: int = 0,
    limit: int | None = None,
    with_titles: bool = False,
) -> UsageReport:
    """Totals, and a page of rows if grouped. `search` finds users by name, email or id."""
    selection = Selection.of(organization, first_day, last_day, filters, search, with_titles)
    group_by = _clean_group_by(group_by)
    order = order or ("key" if group_by == DAY else "-cost_usd")
    return _reports(selection, [group_by], Page(order, offset, limit))[group_by]


def top_spenders(
    organization: Organization, first_day: date, last_day: date, group_bys: list[str], limit: int
) -> dict[str, UsageReport]:
    """The first page of several reports, which is quicker than asking for each."""
    selection = Selection.of(organization, first_day, last_day)
    return _reports(selection, group_bys, Page("-cost_usd", 0, limit))


def daily_costs(
    organization: Organization,
    first_day: date,
    last_day: date,
    *,
    user: str | None = None,
    without_sources: Collection[str] = (TITLE_SOURCE,),
) -> DailyCosts:
    """What a chart needs: each model's cost on every day of the range."""
    filters = {} if user is None else {"user": user}
    selection = Selection.of(organization, first_day, last_day, filters, with_titles=True)
    days = range(first_day.toordinal(), last_day.toordinal() + 1)
    if len(days) > MOST_CHART_DAYS:
        raise Invalid(f"A chart covers at most {MOST_CHART_DAYS:,} days.", "from")
    with rollups_in_step(organization) as in_step:
        costs = RollupReader(selection).daily_costs(without_sources) if in_step else None
    if costs is None:
        costs = list(from_ledger.daily_costs(selection, without_sources))
    return _series(days, costs)


def calls_in(
    organization: Organization,
    first_day: date,
    last_day: date,
    filters: Mapping[str, str] | None = None,
    search: str = "",
    *,
    with_titles: bool = False,
) -> QuerySet[Call]:
    """The calls behind a report."""
    selection = Selection.of(organization, first_day, last_day, filters, search, with_titles)
    return from_ledger.calls(selection)


def _clean_group_by(group_by: str | None) -> str:
    try:
        return clean_dimension(group_by) if group_by and group_by != DAY else group_by or ""
    except Invalid:
        choices = ", ".join((DAY, *DIMENSIONS))
        raise Invalid(f"Expected one of {choices}, or tag:NAME.", "group_by") from None


def _reports(selection: Selection, group_bys: list[str], page: Page) -> dict[str, UsageReport]:
    with_names = replace(page, names=selection.organization)
    pages = {by: with_names if by == "user" else page for by in group_bys if by}
    totals, found = None, {}
    with rollups_in_step(selection.organization) as state:
        if state:
            rollups = RollupReader(selection, state.tags)
            selection, totals = rollups.selection, rollups.totals
            found = {by: rollups.rows(by, page) for by, page in pages.items()}
    totals = totals or from_ledger.totals(selection)
    reports = {by: UsageReport(totals, [], 0) for by in group_bys}
    for by, page in pages.items():
        rows, count = found.get(by) or page.read(from_ledger.groups(selection, by))
        for row in rows if by == DAY else ():
            row.key = date.fromordinal(int(row.key)).isoformat()
        reports[by] = UsageReport(totals, rows, count)
    return reports


def _series(days: range, costs: Iterable[tuple[Any, ...]]) -> DailyCosts:
    series: dict[str, list[Decimal]] = defaultdict(lambda: [ZERO] * len(days))
    totals = [ZERO] * len(days)
    with localcontext(EXACT):
        for day, model, cost_usd in costs:
            series[model][day - days.start] += cost_usd
            totals[day - days.start] += cost_usd
    dearest_first = sorted(series.items(), key=lambda item: (-sum(item[1]), item[0]))
    return DailyCosts(list(map(date.fromordinal, days)), dict(dearest_first), totals)
