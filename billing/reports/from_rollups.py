"""Answers reports that involve one dimension, or a model's users. For the others, it gives None."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any

from django.db.models import F, Func, Max, Min, OuterRef, Q, QuerySet, Subquery, Sum
from django.db.models.functions import Coalesce

from billing.labels import TAG_PREFIX, TITLE_SOURCE
from billing.reports.figures import Figures, Row
from billing.reports.from_chats import ChatReader
from billing.reports.pages import SUMMED, Groups, OncePerRow, Page, figures_of
from billing.reports.selections import DAY, Selection, is_one_of
from billing.rollups.blocks import cover, widened
from billing.rollups.facets import (
    DIGEST_LENGTH,
    EVERYTHING,
    FAMILY,
    ROLLED_UP,
    SOURCE_AND_MODEL,
    USERS_OF,
    digest,
)
from billing.rollups.models import ChatReturn, Rollup


class RollupReader:
    """Use it only while the rollups are in step with the ledger."""

    def __init__(self, selection: Selection, tag_names: Collection[str] = ()) -> None:
        self._rollups = Rollup.objects.filter(organization=selection.organization)
        self._first, self._last = selection.first_day.toordinal(), selection.last_day.toordinal()
        self._rolled_up = (*ROLLED_UP, *(TAG_PREFIX + name for name in tag_names))
        self.selection = selection
        # Titles are summed only under their source, so nothing here can add them to the rest.
        mixes_titles = selection.with_titles and "source" not in selection.labels
        if selection.search and not selection.with_titles:
            self.selection = self._with_users_found()
        filtered = list(self.selection.labels) or [EVERYTHING]
        is_simple = len(filtered) == 1 and not self.selection.search and not mixes_titles
        self._dimension = filtered[0] if is_simple else ""

    @cached_property
    def totals(self) -> Figures | None:
        if self._dimension == "chat":
            return ChatReader(self.selection).totals(self.selection.labels["chat"])
        if self._counted_again is None:
            return None
        totals = figures_of(self._sums)
        returns = self._count_returns(self._dimension, self._passes(self._dimension))
        totals.chats -= returns + self._counted_again
        return totals

    def rows(self, group_by: str, page: Page) -> tuple[list[Row], int] | None:
        """The page's rows, and how many there are in all."""
        if self._dimension == "chat" and group_by in ("chat", DAY):
            chats = self.selection.labels["chat"]
            return page.read(ChatReader(self.selection).groups(chats, group_by))
        if self._dimension == EVERYTHING and group_by == "chat" and self.totals:
            return ChatReader(self.selection).dearest(page, self.totals)
        if group_by == DAY:
            return page.read(self._by_day()) if self._counted_again == 0 else None
        if (self._dimension, group_by) == ("model", "user") and self._counted_again == 0:
            dimensions = [USERS_OF + digest(model) for model in self._models]
            return page.rank_and_read(self._by_key(self._in_days(*dimensions), dimensions), Q())
        is_narrowing = (self._dimension, group_by) == ("provider", "model")
        if group_by in self._rolled_up and (
            self._dimension in (EVERYTHING, group_by) or is_narrowing
        ):
            groups = self._by_key(self._in_blocks(group_by), [group_by])
            return page.rank_and_read(groups, self._passes(group_by))
        return None

    def daily_costs(self, without_sources: Collection[str]) -> list[tuple[Any, ...]] | None:
        """Rows of day, model and cost. A day and model can have several."""
        if self.selection.labels:
            return None
        left_out = tuple(map(digest, without_sources))
        costs = self._in_days(SOURCE_AND_MODEL).values_list("first_day", "key", "cost_usd")
        return [
            (day, key[DIGEST_LENGTH:], cost_usd)
            for day, key, cost_usd in costs
            if not key.startswith(left_out)
        ]

    def _by_key(self, rollups: QuerySet[Rollup], dimensions: list[str]) -> Groups:
        returns = self._returns(*dimensions).filter(key=OuterRef("row_key"))
        returned = Subquery(returns.values(total=Func("chats", function="SUM")))
        chats = Sum("chat_days") - OncePerRow(Coalesce(returned, 0))
        return rollups.values(row_key=F("key")).annotate(**SUMMED, total_chats=chats)

    def _by_day(self) -> Groups:
        days = self._in_days(self._dimension).filter(self._passes(self._dimension))
        return days.values(row_key=F("first_day")).annotate(**SUMMED, total_chats=Sum("chat_days"))

    def _with_users_found(self) -> Selection:
        """The search as a list of ids, for which the ledger has an index too."""
        selection = self.selection
        users = self._keys("user", selection.finds("key") & self._passes("user"))
        return replace(selection, search="", labels={**selection.labels, "user": users})

    def _keys(self, dimension: str, condition: Q) -> list[str]:
        """Those that have calls in or near the range."""
        near = self._blocks(dimension, *widened(*self._days_in_use)).filter(condition)
        return list(near.values_list("key", flat=True).distinct())

    def _passes(self, dimension: str) -> Q:
        labels = self.selection.labels
        if dimension == "model" and ("model" in labels or "provider" in labels):
            return is_one_of("key", self._models)
        passes = is_one_of("key", labels[dimension]) if dimension in labels else Q()
        if dimension == "source" and not self.selection.with_titles:
            passes &= ~Q(key=TITLE_SOURCE)
        return passes

    @cached_property
    def _models(self) -> list[str]:
        """Those that pass a filter on model or provider."""
        labels = self.selection.labels

        def passes(key: str) -> bool:
            provider, _, family = key.partition("/")
            if "model" in labels:
                return key in labels["model"] or family in labels["model"]
            return provider in labels["provider"]

        return list(filter(passes, self._keys("model", Q())))

    @cached_property
    def _sums(self) -> dict[str, Any]:
        blocks = self._in_blocks(self._dimension).filter(self._passes(self._dimension))
        return blocks.aggregate(Min("key"), Max("key"), **SUMMED, total_chats=Sum("chat_days"))

    @cached_property
    def _counted_again(self) -> int | None:
        """The chats that adding up the filter's keys counts too often. None if that is unknown."""
        dimension = self._dimension
        if dimension not in self._rolled_up:
            return None
        if self._sums["key__min"] == self._sums["key__max"]:
            return 0
        if dimension == "user":
            return ChatReader(self.selection).counted_again(self.selection.labels["user"])
        return 0 if dimension == "model" and self._models_share_no_chat() else None

    def _models_share_no_chat(self) -> bool:
        families = {model.partition("/")[2] for model in self._models}
        if len(families) > 1:
            return self._chats("model", Q()) == self._chats(EVERYTHING, Q())
        return self._chats("model", self._passes("model")) == self._chats(
            FAMILY, Q(key__in=families)
        )

    def _chats(self, dimension: str, passes: Q) -> int:
        blocks = self._in_blocks(dimension).filter(passes)
        chat_days = blocks.aggregate(total=Sum("chat_days", default=0))["total"]
        return int(chat_days) - self._count_returns(dimension, passes)

    def _count_returns(self, dimension: str, passes: Q) -> int:
        returns = self._returns(dimension).filter(passes)
        return int(returns.aggregate(total=Sum("chats", default=0))["total"])

    def _returns(self, *dimensions: str) -> QuerySet[ChatReturn]:
        return ChatReturn.objects.filter(
            organization=self.selection.organization,
            dimension__in=dimensions,
            from_day__gte=self._first,
            to_day__lte=self._last,
        )

    def _in_days(self, *dimensions: str) -> QuerySet[Rollup]:
        # Listed, not as a range, so that the index can go on to a key.
        start, end = self._days_in_use
        days = range(max(self._first, start), min(self._last, end) + 1)
        return self._rollups.filter(dimension__in=dimensions, days=1, first_day__in=days)

    def _in_blocks(self, dimension: str) -> QuerySet[Rollup]:
        return self._blocks(dimension, *self._days_in_use)

    def _blocks(self, dimension: str, first: int, last: int) -> QuerySet[Rollup]:
        blocks = [Q(days=days, first_day__in=starts) for days, starts in cover(first, last).items()]
        if not blocks:
            return self._rollups.none()
        return self._rollups.filter(Q(*blocks, _connector=Q.OR), dimension=dimension)

    @cached_property
    def _days_in_use(self) -> tuple[int, int]:
        """The range, but an end that has no calls beyond it moves to the edge of a long block."""
        # Every call has a source, and there are few of those.
        days = self._rollups.filter(dimension="source", days=1)
        earliest, latest = days.aggregate(Min("first_day"), Max("first_day")).values()
        if earliest is None:
            return self._first, self._first
        start, end = widened(earliest, latest)
        return (
            start if self._first <= earliest else self._first,
            end if self._last >= latest else self._last,
        )
