"""Answers reports about chats, from each chat's own sums. For the others, it gives None."""

from collections.abc import Collection

from django.db.models import Count, F, Q, QuerySet

from billing.reports.figures import Figures, Row
from billing.reports.pages import SUMMED, Groups, Page, figures_of
from billing.reports.selections import DAY, Selection, is_one_of
from billing.rollups.facets import days_by_key
from billing.rollups.models import Chat, ChatDay
from billing.rollups.store import decode_activity

# Past these, the ledger is as quick.
MOST_CANDIDATES = 50_000
MOST_SHARED_CHATS = 10_000

_TOTALS = SUMMED | {"total_chats": Count("chat", distinct=True, filter=~Q(chat=""))}


class ChatReader:
    """Use it only while the rollups are in step with the ledger."""

    def __init__(self, selection: Selection) -> None:
        self._first, self._last = selection.first_day.toordinal(), selection.last_day.toordinal()
        self._chats = Chat.objects.filter(
            organization=selection.organization,
            first_day__lte=self._last,
            last_day__gte=self._first,
        )
        self._days = ChatDay.objects.filter(
            organization=selection.organization, day__range=(self._first, self._last)
        )

    def totals(self, chats: list[str]) -> Figures:
        return figures_of(self._days_of(chats).aggregate(**_TOTALS))

    def groups(self, chats: list[str], group_by: str) -> Groups:
        key = F("day" if group_by == DAY else "chat")
        return self._days_of(chats).values(row_key=key).annotate(**_TOTALS)

    def dearest(self, page: Page, totals: Figures) -> tuple[list[Row], int] | None:
        """Tries the chats that have ever cost most, until no other could be on the page."""
        if page.order != "-cost_usd" or page.limit is None:
            return None
        count = totals.chats + self._days_of([""]).exists()
        if page.offset >= count:
            return [], count
        indexed = self._chats.filter(cost_usd__gte=0)
        by_cost = indexed.order_by("-cost_usd", "chat").values_list("cost_usd", "chat")
        size = 2 * (page.offset + page.limit)
        while size <= MOST_CANDIDATES:
            candidates = list(by_cost[:size])
            rows, _ = page.read(self.groups([chat for _, chat in candidates], "chat"))
            least_usd, last_chat = candidates[-1]
            if len(candidates) < size or (
                len(rows) == page.limit
                and (least_usd, rows[-1].key) <= (rows[-1].cost_usd, last_chat)
            ):
                return rows, count
            size *= 4
        return None

    def counted_again(self, users: Collection[str]) -> int | None:
        """By how many these users' counts of chats, added up, exceed their distinct chats."""
        shared = self._chats.filter(is_shared=True).values_list("activity", flat=True)
        activities = list(shared[: MOST_SHARED_CHATS + 1])
        if len(activities) > MOST_SHARED_CHATS:
            return None
        wanted, again = set(users), 0
        for activity in filter(None, activities):
            by_user = days_by_key(decode_activity(activity), "user")
            active = sum(self._has_a_day(by_user[user]) for user in wanted.intersection(by_user))
            again += max(active - 1, 0)
        return again

    def _has_a_day(self, days: tuple[int, ...]) -> bool:
        return any(self._first <= day <= self._last for day in days)

    def _days_of(self, chats: list[str]) -> QuerySet[ChatDay]:
        return self._days.filter(is_one_of("chat", chats))
