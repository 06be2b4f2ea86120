import codecs
import csv
from datetime import timedelta

import pytest
from django.utils import timezone

from limits.closing.statements import close_months_of
from limits.usage_requests.asking import ask
from notifications.centre import unread_of

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def request_path(organization, configure, record):
    configure(
        {
            "settings": {"usage_requests": True},
            "plans": {"standard": {"limit": 10}},
            "users": {"ana": {"name": MARKUP}},
        }
    )
    record(user="ana", cost_usd=10)
    return f"/admin/requests/{ask(organization, 'ana', MARKUP).pk}/"


@pytest.fixture
def last_month(organization):
    return organization.calendar.span("month", timezone.now()).start - timedelta(days=1)


@pytest.fixture
def statement(organization, record, last_month):
    record(user="=1+1", cost_usd=3, time=last_month)
    record(user=MARKUP, cost_usd=1, time=last_month)
    close_months_of(organization)
    return organization.statements.get()


def test_the_empty_screen_switches_requests_on(client_as):
    admin = client_as("admin")
    assert "Usage requests are off" in admin.get("/admin/requests/").text
    admin.post("/admin/requests/switch-on/")
    assert "Nobody is waiting" in admin.get("/admin/requests/").text


@pytest.mark.parametrize(
    ("form", "outcome"),
    [
        ({"answer": "grant", "extra": "$1,200.50"}, "granted $1,200.50 of extra usage until"),
        ({"answer": "plan", "plan": "power"}, "moved them to the Power user plan"),
        ({"answer": "dismiss"}, "dismissed it"),
    ],
)
def test_each_answer(client_as, request_path, form, outcome):
    admin = client_as("admin")
    assert request_path in admin.get("/admin/requests/").text
    assert client_as("finance").post(request_path, form).status_code == 403
    assert admin.post(request_path, form).url == "/admin/requests/"
    assert [unread_of(each.member).count() for each in (admin, client_as("owner"))] == [0, 2]
    assert request_path in admin.get("/admin/requests/?show=answered").text
    again = admin.post(request_path, {"answer": "grant", "extra": "1"}).text
    assert "This request has been answered" in again and outcome in again
    assert MARKUP not in again


@pytest.mark.parametrize(
    ("form", "field"),
    [({}, "extra"), ({"extra": "0"}, "extra"), ({"extra": "5", "until": "2020-01-01"}, "until")],
)
def test_a_wrong_grant_is_refused_at_its_field(client_as, request_path, form, field):
    response = client_as().post(request_path, {"answer": "grant", **form})
    assert list(response.context["form"].errors) == [field]


def test_a_statement_shows_names_as_text_and_says_when_its_month_changed(
    client_as, statement, record, last_month
):
    finance, path = client_as("finance"), f"/admin/statements/{statement.pk}/"
    assert path in finance.get("/admin/statements/").text
    page = finance.get(f"{path}?by=user").text
    assert "&lt;img src=x" in page and MARKUP not in page and "has changed" not in page
    record(cost_usd=2, time=last_month)
    assert "made it $2.00 higher" in finance.get(path).text


def test_a_statements_csv_holds_no_formula(client_as, statement):
    content = client_as().get(f"/admin/statements/{statement.pk}/csv/").content
    assert content.startswith(codecs.BOM_UTF8), "or Excel would garble accented names"
    text = content.decode("utf-8-sig")
    rows = [(r["breakdown"], r["key"], r["cost_usd"]) for r in csv.DictReader(text.splitlines())]
    assert rows == [
        ("total", "", "4"),
        ("model", "openai/gpt-4o", "4"),
        ("source", "chat", "4"),
        ("user", "'=1+1", "3"),
        ("user", MARKUP, "1"),
    ]
