import re

import pytest
from playwright.sync_api import expect

from spendctl.config import export_document, read_section
from tests.support.screens import assert_accessible


@pytest.fixture
def owner(client_as):
    return client_as("owner")


def test_setting_plan_group_and_individual_limits(page_as, configure, record, check):
    configure({"groups": {"research": {}}, "users": {"ana": {"groups": ["research"]}}})
    record(user="ana", cost_usd=6)
    page = page_as("admin", "/admin/limits/")

    def save_limit(name, label, typed):
        page.get_by_role("link", name=f"Edit {name}").click()
        page.get_by_label(label, exact=True).fill(typed)
        with page.expect_navigation():
            page.keyboard.press("Enter")
        expect(page.get_by_text("Saved.")).to_be_visible()

    def users_row():
        page.goto("/admin/limits/users/")
        return page.get_by_role("row").filter(has_text="ana")

    save_limit("Standard", "Monthly limit", "$120")
    plan = page.get_by_role("row").filter(has_text="Standard")
    expect(plan.get_by_role("cell")).to_contain_text(["$120.00", "$30.00", "$10.00"])
    assert_accessible(page)
    expect(users_row()).to_contain_text("$6.00 of $10.00")

    page.get_by_label("Sections").get_by_role("link", name="Groups").click()
    save_limit("research", "Monthly limit", "$1,200.50")
    expect(users_row()).to_contain_text("$1,200.50From the group research")
    assert check(user="ana")["decision"] == "allow"

    save_limit("ana", "Individual limit", " 5 ")
    assert_accessible(page)
    expect(users_row()).to_contain_text("$5.00Individual limit")
    assert check(user="ana")["decision"] == "block"

    page.goto("/admin/limits/")
    with page.expect_navigation():
        page.get_by_role("switch", name="Enforce limits").press("Space")
    expect(page.get_by_text("Limits are switched off.")).to_be_visible()
    assert check(user="ana")["decision"] == "allow"


def test_a_wrong_amount_is_explained_and_kept(organization, owner):
    response = owner.post("/admin/limits/workspace/", {"limit": "1,20", "action": "block"})
    assert "could mean" in response.text
    assert 'value="1,20"' in response.text
    assert read_section(organization, "workspace")["limit"] is None


def test_the_workspace_limit_shows_spend_and_warnings(owner, record):
    record(cost_usd=30)
    record(provider="acme", model="new", tokens={"input": 1})
    form = {"limit": "100", "action": "fallback"}
    page = owner.post("/admin/limits/workspace/", form, follow=True).text
    assert "$30.00 of $100.00" in page
    assert "No fallback or backbone model is set" in page
    assert "1 enabled model has no price" in page


def test_adding_a_plan_never_overwrites_one(organization, owner):
    owner.post("/admin/limits/plans/add/", {"title": "Light user", "limit": "5"})
    again = owner.post("/admin/limits/plans/add/", {"title": "light USER", "limit": "9"})
    assert "already in use" in again.context["form"].errors["title"][0]
    assert read_section(organization, "plans")["light-user"] == {
        "title": "Light user",
        "limit": "5",
    }
    for plan in organization.plans.all():
        owner.post(f"/admin/limits/plans/{plan.pk}/remove/")
    assert list(read_section(organization, "plans")) == ["standard"]


def test_an_expiry_is_typed_in_the_organizations_time_zone(organization, owner, configure):
    configure({"settings": {"timezone": "Asia/Tokyo"}})
    url = owner.post("/admin/limits/users/add/", {"id": "Ana@Example.com"}).url
    form = {"plan": "power", "override": "unlimited", "override_until": "2099-01-01T09:00"}
    assert 'value="2099-01-01T09:00"' in owner.post(url, form, follow=True).text
    ana = read_section(organization, "users")["ana@example.com"]
    assert (ana["override"], ana["override_until"]) == ("unlimited", "2099-01-01T00:00:00Z")


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("q=zoe", ["a"]),
        ("plan=power", ["b"]),
        ("plan=standard&q=c-", ["c-1"]),
        ("group=g", ["a"]),
        ("own=1", ["c-1"]),
    ],
)
def test_finding_users(owner, configure, query, expected):
    users = {"a": {"name": "Zoe", "groups": ["g"]}, "b": {"plan": "power"}, "c-1": {"extra": 5}}
    configure({"users": users})
    rows = owner.get(f"/admin/limits/users/?{query}").context["users"]
    assert [row.member.external_id for row in rows] == expected


def test_an_agent_that_spends_is_offered_a_limit(owner, record):
    record(agent="bot", cost_usd=3)
    assert "Set a limit for bot" in owner.get("/admin/limits/agents/").text
    form = {"name": "bot", "limit": "4", "action": "block"}
    page = owner.post("/admin/limits/agents/add/", form, follow=True).text
    assert "$3.00 of $4.00" in page
    assert "Set a limit for bot" not in page


def test_finance_reads_and_changes_nothing(organization, client_as):
    finance = client_as("finance")
    before = export_document(organization)
    assert "Edit Standard" not in finance.get("/admin/limits/").text
    assert finance.post("/admin/limits/switch/", {"setting": "limits_enabled"}).status_code == 403
    assert export_document(organization) == before


@pytest.mark.parametrize("screen", ["limits/agents", "limits/groups", "groups", "rules", "people"])
def test_a_search_ignores_the_case_of_any_letter(screen, client_as, configure):
    limited = {"Équipe": {"limit": 5}}
    configure({"agents": limited, "groups": limited, "rules": limited, "users": {"Équipe": {}}})
    client = client_as()
    assert "Équipe" in client.get(f"/admin/{screen}/", {"q": "équi"}).text
    missed = client.get(f"/admin/{screen}/", {"q": "zzz"}).text
    assert "Équipe" not in missed and re.search(r"No \w+ match<|Nobody matches", missed)
