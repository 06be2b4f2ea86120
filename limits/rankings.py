"""Each limit's budgets, fullest first, read a page at a time.

A grouped rule can have a budget for each of thousands of users or chats, so the database counts,
filters and sorts those.
"""

from collections import Counter as Tally
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import overload

from django.db.models import Case, Count, QuerySet, Value, When
from django.db.models.functions import Substr
from django.utils import timezone

from billing.models import Organization
from billing.searching import contains_in_any_case
from limits.budgets import Outlook, least_spent, outlook
from limits.engine.limits import Budget, Limit, Reading
from limits.metering import store
from limits.metering.snapshots import Snapshot, fresh_snapshot
from limits.metering.standings import standings
from limits.models import Counter


class Ranking:
    """Sliced like a list of the budgets that have the risk asked for. `risks` counts them all."""

    def __init__(self, limit: Limit, risks: Tally[str], risk: str) -> None:
        self.limit, self.risks, self.risk = limit, risks, risk

    def __len__(self) -> int:
        return self.risks[self.risk] if self.risk else self.risks.total()

    def __getitem__(self, part: slice) -> list[Outlook]:
        return self._read(part) if len(self) else []

    def _read(self, part: slice) -> list[Outlook]:
        raise NotImplementedError


class _OneBudget(Ranking):
    def __init__(self, limit: Limit, only: Outlook, risk: str) -> None:
        super().__init__(limit, Tally([only.risk]), risk)
        self.only = only

    def _read(self, part: slice) -> list[Outlook]:
        return [self.only][part]


class _Groups(Ranking):
    def __init__(
        self, counters: QuerySet[Counter], first: Budget, now: datetime, risk: str
    ) -> None:
        risks = [When(spent__gte=at, then=Value(r)) for r, at in least_spent(first, now).items()]
        counters = counters.annotate(risk=Case(*risks, default=Value("ok")))
        counts = counters.values_list("risk").annotate(Count("key"))
        super().__init__(first.limit, Tally(dict(counts)), risk)
        self.counters = counters.filter(risk=risk) if risk else counters
        self.prefix, self.now = first.key, now

    def _read(self, part: slice) -> list[Outlook]:
        counters = self.counters.order_by("-spent", "key")
        return [
            outlook(self.limit.budget(key[len(self.prefix) :], self.now), Reading(*both), self.now)
            for key, *both in counters.values_list("key", "spent", "held")[part]
        ]


class _EndToEnd(Sequence[Outlook]):
    """Several rankings as one list. A slice reads only the budgets that it takes in."""

    def __init__(self, parts: list[Ranking]) -> None:
        self.parts = parts

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def __iter__(self) -> Iterator[Outlook]:
        return iter(self[:])

    @overload
    def __getitem__(self, index: int) -> Outlook: ...
    @overload
    def __getitem__(self, index: slice) -> list[Outlook]: ...
    def __getitem__(self, index: int | slice) -> Outlook | list[Outlook]:
        if isinstance(index, int):
            return self[index : index + 1 or None][0]
        start, stop, step = index.indices(len(self))
        found: list[Outlook] = []
        for ranking in self.parts:
            if start < len(ranking) and stop > 0:
                found += ranking[max(start, 0) : stop]
            start, stop = start - len(ranking), stop - len(ranking)
        return found[::step]


def budgets(organization: Organization) -> Sequence[Outlook]:
    """The spend alert, the workspace, agents and rules. A rule's groups come fullest first."""
    snapshot = fresh_snapshot(organization.pk)
    return _EndToEnd(rankings(snapshot, snapshot.rulebook.shared_limits()))


def rankings(
    snapshot: Snapshot, limits: Iterable[Limit], risk: str = "", search: str = ""
) -> list[Ranking]:
    """In the order of the limits. A search finds a limit by its kind or name, or else groups."""
    now = timezone.now()
    firsts = [limit.budget("", now) for limit in limits]
    ungrouped = [first.limit for first in firsts if first.group_label is None]
    if firsts and not ungrouped:
        # `standings` does this only when it has something to read.
        store.release_expired(snapshot.organization.pk, now)
    alone = {
        (s.budget.limit.kind, s.budget.limit.name): s for s in standings(snapshot, now, ungrouped)
    }
    found: list[Ranking] = []
    for first in firsts:
        limit = first.limit
        is_named = search.lower() in f"{limit.kind.replace('_', ' ')} {limit.name}".lower()
        if first.group_label is not None:
            counters = _counters(snapshot.organization.pk, first.key, "" if is_named else search)
            found.append(_Groups(counters, first, now, risk))
        elif is_named:
            found.append(_OneBudget(limit, outlook(*alone[limit.kind, limit.name], now), risk))
    return found


def _counters(organization_id: int, prefix: str, search: str) -> QuerySet[Counter]:
    counters = store.counters_with_prefix(organization_id, prefix)
    group = Substr("key", len(prefix) + 1)
    return counters.filter(contains_in_any_case(group, search)) if search else counters
