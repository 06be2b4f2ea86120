"""Fills a data folder for the benchmark, and prints what is needed to use it."""

import json
from argparse import ArgumentParser
from collections.abc import Callable
from datetime import datetime, timedelta
from itertools import islice
from time import perf_counter
from typing import Any

from django.core.management.base import BaseCommand
from django.db import connection
from django.utils import timezone

from benchmarks import floors, workload
from billing.audit.entries import Actor
from billing.calls import MAX_BATCH_CALLS, parse_report
from billing.models import Account, Call, Organization
from billing.organizations.keys import create_key
from billing.reports import catch_up
from limits.configuration import set_up_organization
from limits.metering.pruning import prune
from limits.metering.recording import record_calls
from spendctl.accounts.links import sign_in_link
from spendctl.config import apply_patch

ACTOR = Actor.command("fill")
SLUG = "bench"
OWNER = "owner@bench.example"
# A user this many places on is in the same group and on the same plan.
USER_STEP = 21 * workload.GROUP_COUNT
ROWS_AT_ONCE = 100_000


class Command(BaseCommand):
    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "what", choices=["calls", "copies", "organizations", "rollups", "rewrite", "access"]
        )
        parser.add_argument("count", type=int, nargs="?")
        parser.add_argument("--one-model-this-month", action="store_true")

    def handle(self, *args: str, what: str, count: int, **options: Any) -> None:
        if what == "access":
            self.stdout.write(json.dumps(access()))
            return
        if what == "rollups":
            self.stdout.write(str(seconds_of(catch_up, Organization.objects.get(slug=SLUG))))
            return
        if what == "rewrite":
            self.stdout.write(str(seconds_of(rewrite_calls)))
            return
        if what == "calls":
            record(set_up(), count, options["one_model_this_month"])
        elif what == "copies":
            copy_calls(Organization.objects.get(slug=SLUG), count)
        else:
            add_organizations(count)
        execute("VACUUM ANALYZE")


def access() -> dict[str, Any]:
    organization = Organization.objects.get(slug=SLUG)
    return {
        "key": create_key(organization, name="bench", scope="admin", actor=ACTOR)[1],
        "sign_in": sign_in_link(Account.objects.get(email=OWNER)),
        "calls": organization.calls.count(),
        "call": organization.calls.latest("pk").pk,
        "rule": organization.rules.kept().get(name="tokens-per-user").pk,
    }


def set_up() -> Organization:
    organization = set_up_organization(SLUG)
    apply_patch(organization, workload.configuration(), ACTOR)
    account = Account.objects.create_user(OWNER)
    organization.members.create(external_id=OWNER, email=OWNER, role="owner", account=account)
    execute(floors.TABLES, [workload.USERS])
    return organization


def record(organization: Organization, count: int, one_model_this_month: bool) -> None:
    """Through the product's own recording, evenly over two months or over this one."""
    now = timezone.now()
    start = now - timedelta(days=60)
    if one_model_this_month:
        start = organization.calendar.span("month", now).start
    times = (start + (now - start) * number / count for number in range(count))
    reports = map(_report, workload.calls(0, one_model_this_month), times)
    while batch := list(islice(reports, MAX_BATCH_CALLS)):
        record_calls(organization.pk, batch)
    prune(organization)
    catch_up(organization)


def copy_calls(organization: Organization, copies: int) -> None:
    """Repeats every call for other users and chats, in SQL, which is quicker than recording."""
    moved = "'u' || lpad(((right({0}, 5)::int + copy * %(step)s) %% %(users)s)::text, 5, '0')"
    values = {"step": USER_STEP, "users": len(workload.USERS), "copies": copies}
    changed = {
        "external_id": "external_id || '-' || copy",
        "chat": "chat || '-' || copy",
        "user": moved.format('"user"'),
        "session_start": "NULL",
    }
    columns = [field.column for field in Call._meta.concrete_fields if not field.primary_key]
    last = organization.calls.latest("pk").pk
    for first in range(0, last, step := ROWS_AT_ONCE // copies):
        execute(
            f"""INSERT INTO billing_call ({", ".join(f'"{name}"' for name in columns)})
            SELECT {", ".join(changed.get(name, f'"{name}"') for name in columns)}
            FROM billing_call, generate_series(1, %(copies)s) AS copy
            WHERE id > %(first)s AND id <= %(last)s ORDER BY id""",
            values | {"first": first, "last": min(first + step, last)},
        )
        catch_up(organization)
    execute(
        f"""INSERT INTO limits_counter (organization_id, key, spent, held)
        SELECT organization_id,
            CASE WHEN key ~ ':u\\d{{5}}$' THEN left(key, -6) || {moved.format("key")} ELSE key END,
            sum(spent), 0
        FROM limits_counter, generate_series(1, %(copies)s) AS copy
        WHERE strpos(key, ':session:') = 0 GROUP BY 1, 2
        ON CONFLICT (organization_id, key) DO UPDATE
        SET spent = limits_counter.spent + excluded.spent""",
        values,
    )


def add_organizations(count: int) -> None:
    """Each has a spend alert, a workspace limit and three rules. One in ten has an alert due."""
    patch = {
        "models": {"openai/gpt-4o": {}},
        "spend_alert": {"enabled": True, "limit": 100},
        "workspace": {"limit": 1000},
        "rules": {by: workload.rule("cost", "month", by) for by in ("user", "model", "source")},
    }
    for number in range(count):
        organization = set_up_organization(f"org-{number}")
        apply_patch(organization, patch, ACTOR)
        call = {"provider": "openai", "model": "gpt-4o", "cost_usd": 1 if number % 10 else 6}
        reports = [parse_report(call | {"user": user}) for user in workload.USERS[:10]]
        record_calls(organization.pk, reports)


def rewrite_calls() -> None:
    """The least that a repricing can do: write each row again, with no price and no counter."""
    execute("UPDATE billing_call SET cost_usd = cost_usd + 1")


def seconds_of(work: Callable[..., object], *arguments: object) -> float:
    started = perf_counter()
    work(*arguments)
    return perf_counter() - started


def execute(sql: str, values: Any = None) -> None:
    with connection.cursor() as cursor:
        cursor.execute(sql, values)


def _report(call: workload.Document, time: datetime) -> Any:
    return parse_report(call | {"time": time})
