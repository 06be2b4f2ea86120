import csv
import random
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest
import time_machine
from django.db import connection
from django.test.utils import CaptureQueriesContext
from hypothesis import given
from hypothesis import strategies as st

from billing.errors import Invalid
from billing.reports import (
    catch_up,
    daily_costs,
    last_30_days,
    spend_csv,
    usage_report,
)
from billing.reports.spreadsheets import guarded, unguarded
from tests.billing.reports.ledger import NOON, add_calls
from tests.factories import MemberFactory

pytestmark = pytest.mark.django_db

DAY = NOON.date()


def keys(organization, group_by, *arguments, **options):
    return [
        row.key
        for row in usage_report(organization, DAY, DAY, group_by, *arguments, **options).rows
    ]


@pytest.mark.parametrize(
    "filters",
    [
        {"model": "GPT-4o-2024-08-06"},
        {"model": "Open-AI/gpt-4o-2024-08-06"},
        {"provider": "OpenAI"},
        {"user": " Ana@Example.com"},
        {"source": "CRON"},
        {"agent": "(none)"},
        {"group": "(none)"},
        {"tag:team": "(none)"},
    ],
    ids=str,
)
@pytest.mark.parametrize("group_by", [None, "chat"])
def test_a_filter_takes_any_spelling(organization, filters, group_by):
    other = {"provider": "azure", "family": "o3", "agent": "bot", "groups": ["red"]}
    add_calls(
        organization,
        {"user": "ana@example.com", "source": "cron", "cost_usd": 2},
        other | {"tags": {"team": "web"}},
    )
    report = usage_report(organization, DAY, DAY, group_by, filters)
    assert report.totals.cost_usd == 2
    assert [row.cost_usd for row in report.rows] == ([2] if group_by else [])


def test_titles_are_left_out_unless_asked_for(organization):
    add_calls(organization, {"source": "title", "cost_usd": 2}, {"source": "workflow"})
    assert keys(organization, "source") == ["workflow"]
    assert keys(organization, "source", {"source": "title"}) == ["title"]
    assert keys(organization, "source", with_titles=True) == ["title", "workflow"]
    assert usage_report(organization, DAY, DAY, with_titles=True).totals.cost_usd == 3


@pytest.mark.parametrize("user", [None, ""])
def test_a_chart_can_leave_out_any_sources(organization, user):
    costs = {"chat": 1, "title": 2, "api": 4}
    add_calls(organization, *({"source": source, "cost_usd": usd} for source, usd in costs.items()))
    for without, total in [((), 7), (["title"], 5), (["api", "title"], 1)]:
        chart = daily_costs(organization, DAY, DAY, user=user, without_sources=without)
        assert chart.by_model == {"openai/gpt-4o": [total]}


def test_the_longest_labels_are_rolled_up(organization):
    rng = random.Random(0)
    names = ("provider", "family", "user", "agent", "chat", "source", "customer")
    labels = {n: "".join(chr(rng.randint(0x20000, 0x2A000)) for _ in range(256)) for n in names}
    add_calls(organization, labels, labels | {"time": NOON + timedelta(days=1)})
    assert keys(organization, "model") == [f"{labels['provider']}/{labels['family']}"]


@pytest.mark.parametrize("with_titles", [False, True])
def test_search_finds_users_by_name_email_or_id(organization, with_titles):
    MemberFactory(organization=organization, external_id="u1", name="Zoë Ångström")
    MemberFactory(organization=organization, external_id="u2", email="bo@example.com")
    add_calls(organization, *({"user": user} for user in ("u1", "u2", "Émile-removed", "50%")))
    for search, found in [("ångs", "u1"), ("BO@", "u2"), ("émile", "Émile-removed"), ("%", "50%")]:
        assert keys(organization, "user", {}, search, with_titles=with_titles) == [found]


@pytest.mark.parametrize("with_titles", [False, True])
def test_users_sort_by_the_name_that_is_shown(organization, with_titles):
    MemberFactory(organization=organization, external_id="a", name="Zed")
    add_calls(organization, {"user": "a"}, {"user": "b"}, {"user": "C"})
    report = usage_report(organization, DAY, DAY, "user", order="name", with_titles=with_titles)
    assert [row.label for row in report.rows] == ["b", "C", "Zed"]


def test_days_follow_a_new_time_zone_at_once(organization):
    add_calls(organization, {"time": datetime(2026, 10, 19, 15, tzinfo=UTC)})
    assert keys(organization, "day") == []
    organization.timezone = "Asia/Tokyo"
    organization.save()
    assert keys(organization, "day") == ["2026-10-20"]
    catch_up(organization)
    assert keys(organization, "day") == ["2026-10-20"]


def test_the_last_30_days_end_on_the_organizations_today(organization):
    organization.timezone = "Asia/Tokyo"
    with time_machine.travel(datetime(2026, 12, 31, 15, tzinfo=UTC)):
        assert last_30_days(organization) == (date(2026, 12, 3), date(2027, 1, 1))


def test_totals_keep_all_twelve_places(organization):
    cost = Decimal("999999999999999.999999999999")
    add_calls(organization, *[{"cost_usd": cost}] * 101)
    expected = Decimal("100999999999999999.999999999899")
    assert usage_report(organization, DAY, DAY).totals.cost_usd == expected
    assert daily_costs(organization, DAY, DAY).totals == [expected]


@pytest.mark.parametrize(
    "question",
    [
        {},
        *({"group_by": by} for by in ("day", "provider", "model", "user", "group", "customer")),
        {"group_by": "day", "filters": {"model": "gpt-4o"}},
        {"group_by": "model", "filters": {"provider": "openai"}},
        {"group_by": "user", "search": "an"},
        {"group_by": "user", "filters": {"model": "gpt-4o"}},
        {"group_by": "user", "filters": {"model": "azure/o3"}},
        {"group_by": "tag:env"},
        {"group_by": "day", "filters": {"tag:env": "(none)"}},
        {"group_by": "chat", "limit": 10},
    ],
    ids=str,
)
def test_everyday_reports_never_read_the_ledger(organization, question):
    o3 = {"provider": "azure", "family": "o3", "user": "dan", "tags": {"env": "test"}}
    add_calls(
        organization,
        {"user": "ana", "chat": "1"},
        {"user": "dan", "chat": "2"},
        {"provider": "azure", "family": "gpt-4o", "user": "ana"},
        *(o3 | {"chat": chat} for chat in "12"),
    )
    catch_up(organization)
    with CaptureQueriesContext(connection) as queries:
        assert usage_report(organization, DAY, DAY, **question).totals.chats == 2
    assert not [query for query in queries if "billing_call" in query["sql"]]


def test_the_dearest_chats_of_a_range_need_not_be_the_dearest_ever(organization):
    around = [NOON - timedelta(days=1), NOON + timedelta(days=1)]
    add_calls(
        organization,
        *({"chat": f"old {n}", "cost_usd": 9, "time": time} for n in range(20) for time in around),
        *({"chat": chat, "cost_usd": 2} for chat in ("old 7", "b", "a", "")),
        {"chat": "only a title", "cost_usd": 5, "source": "title"},
    )
    pages = [usage_report(organization, DAY, DAY, "chat", offset=n, limit=1) for n in range(5)]
    assert [row.key for page in pages for row in page.rows] == ["", "a", "b", "old 7"]
    assert {page.count for page in pages} == {4}
    organization.calls.filter(chat="b").update(cost_usd=3)
    assert keys(organization, "chat", limit=1) == ["b"]


@pytest.mark.parametrize(
    ("question", "field"),
    [
        ({"group_by": "colour"}, "group_by"),
        ({"filters": {"colour": "red"}}, "colour"),
        ({"filters": {"user": "x" * 257}}, "user"),
        ({"order": "colour"}, "order"),
        ({"last_day": DAY - timedelta(days=1)}, "from"),
    ],
)
def test_a_wrong_question_names_its_field(organization, question, field):
    with pytest.raises(Invalid) as refusal:
        usage_report(organization, **{"first_day": DAY, "last_day": DAY} | question)
    assert refusal.value.field == field


def test_the_spend_csv_holds_no_formula(organization):
    MemberFactory(organization=organization, external_id="=1+1", name="@SUM(A1)")
    add_calls(organization, {"user": "=1+1", "cost_usd": Decimal("1E-7"), "output_tokens": 5})
    text = "".join(spend_csv(organization, DAY, DAY))
    [row] = csv.DictReader(text.removeprefix("\ufeff").splitlines())
    assert (row["user"], row["name"]) == ("'=1+1", "'@SUM(A1)")
    assert (row["cost_usd"], row["output"]) == ("0.0000001", "5")


@given(st.text(alphabet="'=+-@ \t\ra"))
def test_guarding_a_cell_can_be_undone(text):
    assert unguarded(guarded(text)) == text
    assert not guarded(text).lstrip().startswith(("=", "+", "-", "@"))
