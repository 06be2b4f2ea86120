from functools import cached_property
from typing import Any

from django.conf import settings
from django.utils import timezone

from billing.reports import daily_costs, last_30_days, top_spenders
from limits.metering.snapshots import fresh_snapshot
from limits.rankings import rankings
from spendctl.admin.charts import daily_chart
from spendctl.admin.overview.attention import concerns
from spendctl.admin.overview.month import month_so_far
from spendctl.admin.spend.periods import Period
from spendctl.admin.views import Screen

TOP = 5
SAMPLE = """curl {url}/api/v1/usage \\
  -H "Authorization: Bearer $SPENDCTL_API_KEY" -H "Content-Type: application/json" \\
  -d '{{"user": "ana@example.com", "provider": "openai", "model": "gpt-4o",
       "tokens": {{"input": 1200, "output": 300}}}}'"""


class Overview(Screen):
    title = "Overview"

    def get_template_names(self) -> list[str]:
        return [f"screens/overview/{'overview' if self.has_calls else 'first_steps'}.html"]

    @cached_property
    def has_calls(self) -> bool:
        return self.organization.calls.exists()

    def get_context_data(self, **kwargs: Any) -> dict[str, Any]:
        if self.has_calls:
            return super().get_context_data(**self._figures(), **kwargs)
        return super().get_context_data(sample=SAMPLE.format(url=settings.PUBLIC_URL), **kwargs)

    def _figures(self) -> dict[str, Any]:
        organization, now = self.organization, timezone.now()
        today = organization.calendar.date_of(now)
        period, snapshot = Period(today.replace(day=1), today), fresh_snapshot(organization.pk)
        ranked = rankings(snapshot, snapshot.rulebook.shared_limits())
        # One more than is shown, since the calls that lack a user or an agent make a row too.
        tops = top_spenders(organization, *period.days, ["model", "user", "agent"], TOP + 1)
        daily = daily_costs(organization, *last_30_days(organization))
        return {
            "period": period,
            "totals": tops["model"].totals,
            "today_usd": daily.totals[-1],
            "yesterday_usd": daily.totals[-2],
            "month": month_so_far(organization, ranked, now),
            "concerns": concerns(organization, ranked),
            "daily": daily_chart(daily),
            "tops": {by: [row for row in top.rows if row.key][:TOP] for by, top in tops.items()},
        }


class Work(Screen):
    """The progress of repricings and back-fills, which every screen polls while there are any."""

    template_name = "screens/work.html"
