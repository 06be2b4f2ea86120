"""Pricing a model's calls again, beside live metering."""

from datetime import datetime
from decimal import Decimal
from typing import Any

from django.db import connection
from django.db.models import F, Min, Q, QuerySet
from django.utils import timezone

from billing.audit.entries import Actor
from billing.ledger.models import TOKEN_COLUMNS
from billing.models import Call, Organization, Repricing
from billing.money import ZERO
from billing.prices.book import ModelSettings, PriceBook, Quote
from billing.prices.costs import Cost
from billing.prices.store import load_price_book
from billing.providers.names import exact_name, model_family
from billing.usage import Tokens, Usage
from limits.metering import entries, ledger, store
from limits.metering.snapshots import Snapshot

# The last arguments of `_new_cost`.
_USAGE: ledger.Columns = (
    *("provider", "model", ledger.json_text("details"), "service_tier", "reported_cost_usd"),
    *TOKEN_COLUMNS,
)
_CALLS_IN_A_STATEMENT = 500
_NEW = "(new -> 1)::numeric, new ->> 2, new -> 3"
# With "=", a plan from old statistics could read all of the organization's calls for each part.
_UPDATE = f"""
    UPDATE billing_call SET (cost_usd, price, lines) = ({_NEW}) FROM jsonb_array_elements(%s) AS new
    WHERE id = (new -> 0)::bigint AND organization_id IS NOT DISTINCT FROM %s
        AND (cost_usd, price, lines) <> ({_NEW})
"""


def start_repricing(
    organization: Organization, actor: Actor, provider: str, model: str, old: Quote, new: Quote
) -> Repricing:
    """Call it inside `configuring`, which sees the work done."""
    return organization.repricings.create(
        actor=actor.name,
        provider=provider,
        model=model,
        old_badge=old.badge,
        old_price=old.price and old.price.as_document(),
        new_badge=new.badge,
        new_price=new.price and new.price.as_document(),
        since=_month_start(organization),
    )


def reprice_changed_models(organization: Organization, actor: Actor, before: PriceBook) -> None:
    """A model that was removed keeps its costs, so it is not among them."""
    after, now = load_price_book(organization), timezone.now()
    for (provider, model), settings in after.models.items():
        earlier = before.models.get((provider, model), ModelSettings())
        if (earlier.price, earlier.priced_as) != (settings.price, settings.priced_as):
            old, new = (book.quote(provider, model, now) for book in (before, after))
            start_repricing(organization, actor, provider, model, old, new)


def bound_new_repricings(organization: Organization) -> None:
    """Call it after `bump_version`: later calls get the new prices when they are recorded."""
    unbounded = organization.repricings.filter(finished_at=None, through_call_id=0)
    unbounded.update(through_call_id=ledger.last_call_id())


def repricing_step(snapshot: Snapshot) -> bool:
    """Price one page for the oldest unfinished repricing, if there is one.

    It needs the passes' lock, and every meter's back-fill to be finished.
    """
    organization = snapshot.organization
    work = organization.repricings.filter(finished_at=None).order_by("pk").first()
    if work is None:
        return False
    meters = [meter for meter in snapshot.rulebook.meters if meter.metric == "cost"]
    columns = (*entries.columns_for(meters), *_USAGE)
    page, progress = ledger.next_page(work, _calls_of(work), columns)
    changed, differences = _rewrite(snapshot, page)
    spends = entries.tally_rows(meters, differences)
    snapshot.confirm()
    organization.repricings.filter(pk=work.pk).update(
        calls_changed=F("calls_changed") + changed,
        difference_usd=F("difference_usd") + sum(map(entries.cost_of, differences)),
        finished_at=timezone.now() if ledger.is_last(page) else None,
        **progress,
    )
    store.adjust(organization.pk, spends)
    return True


def preview_repricing(
    organization: Organization, provider: str, model: str, settings: ModelSettings
) -> tuple[Decimal, Decimal]:
    """What the model's calls of this month cost now, and would cost with these settings."""
    current = load_price_book(organization)
    book = PriceBook({**current.models, (provider, exact_name(model)): settings}, current.catalog)
    calls = organization.calls.filter(
        provider=provider, family=model_family(model), time__gte=_month_start(organization)
    )
    before = after = ZERO
    for time, _, cost_usd, price, *usage in ledger.rows(calls, ("cost_usd", "price", *_USAGE)):
        before += cost_usd
        after += cost_usd if price == "given" else _new_cost(book, time, *usage).cost_usd
    return before, after


def _calls_of(work: Repricing) -> QuerySet[Call]:
    """This month's, and older ones that have no price."""
    calls = work.organization.calls.filter(provider=work.provider, family=model_family(work.model))
    oldest = calls.filter(price="none").aggregate(time=Min("time"))["time"] or work.since
    calls = calls.filter(time__gte=min(oldest, work.since)).exclude(price="given")
    return calls.filter(Q(time__gte=work.since) | Q(price="none"))


def _rewrite(snapshot: Snapshot, page: list[ledger.Row]) -> tuple[int, list[ledger.Row]]:
    """Gives how many calls changed, and rows that add the change of their costs."""
    prices, differences = snapshot.rulebook.prices, []

    def new_columns(row: ledger.Row) -> tuple[object, ...]:
        cost = _new_cost(prices, row[0], *row[entries.OWN_COLUMNS])
        if difference_usd := cost.cost_usd - entries.cost_of(row):
            differences.append(entries.cost_only(row, difference_usd))
        return row[1], cost.cost_usd, cost.source, cost.stored_lines()

    parts = (
        page[at : at + _CALLS_IN_A_STATEMENT] for at in range(0, len(page), _CALLS_IN_A_STATEMENT)
    )
    arguments: Any = (
        [store.as_json([*map(new_columns, p)]), snapshot.organization.pk] for p in parts
    )
    with connection.cursor() as cursor:
        # This waits for no answer, so the database writes one part while the next is priced.
        cursor.executemany(_UPDATE, arguments)
        return max(cursor.rowcount, 0), differences


def _new_cost(
    prices: PriceBook,
    time: datetime,
    provider: str,
    model: str,
    details: str,
    service_tier: str,
    reported_usd: Decimal | None,
    *counts: int,
) -> Cost:
    usage = Usage(Tokens(*counts), ledger.from_json(details), service_tier, reported_usd)
    return prices.cost(provider, model, usage, time)


def _month_start(organization: Organization) -> datetime:
    return organization.calendar.span("month", timezone.now()).start
