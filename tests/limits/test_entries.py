"""Passes over the ledger read few columns and merge calls. They must count as recording does."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from billing.labels import DIMENSIONS
from limits.metering import ledger

pytestmark = pytest.mark.usefixtures("clock")

START = datetime(2026, 12, 9, 11, tzinfo=UTC)
EVERY_DIMENSION = [*DIMENSIONS, "tag:env"]
LABELS = {
    "provider": ["acme", "other"],
    "model": ["big", "small"],
    "user": ["ana", "bo", None],
    "agent": ["bot", None],
    "chat": ["one", "two", None],
    "source": ["chat", "cron"],
    "customer": ['say "hi"', None],
    "tags": [{"env": "prod"}, {"env": "tést", "team": "x"}, {}],
    "status": ["ok", "error"],
}
A_VALUE = {name: values[0] for name, values in LABELS.items()} | {"group": "a,b", "tag:env": "prod"}


def calls(seed):
    """Runs of like calls, every 20 minutes around the midnight of Tokyo."""
    chance = random.Random(seed)
    for run in range(20):
        labels = {name: chance.choice(values) for name, values in LABELS.items()}
        for number in range(4):
            time = START + timedelta(minutes=20 * (run + number))
            yield labels | {"time": time, "cost_usd": number + 1, "tokens": {"input": run + 1}}


def counters(organization, rule):
    meter = organization.meters.get(terms__name=rule)
    found = organization.counters.filter(key__startswith=f"{meter.pk}:")
    return {counter.key.partition(":")[2]: counter.spent for counter in found}


@pytest.mark.parametrize("dimension", EVERY_DIMENSION)
@pytest.mark.parametrize("use", ["group_by", "filters"])
def test_a_backfill_counts_what_recording_counted(
    organization, api, configure, monkeypatch, time_machine, dimension, use
):
    monkeypatch.setattr(ledger, "PAGE_SIZE", 30)
    filters = [{"dimension": dimension, "operator": "is", "value": A_VALUE[dimension]}]
    rule = {"window": "day", "limit": 10**6, use: filters if use == "filters" else dimension}
    metrics = ("cost", "tokens", "requests", "errors")
    configure(
        {
            "settings": {"timezone": "Asia/Tokyo"},
            "groups": {"a,b": {}, "c": {}},
            "users": {"ana": {"groups": ["a,b", "c"]}},
            "rules": {f"early {metric}": rule | {"metric": metric} for metric in metrics},
        }
    )
    time_machine.move_to(START + timedelta(hours=12), tick=False)
    results = api.post("/usage/batch", {"calls": list(calls(seed=1))}).json()["results"]
    assert {result["status"] for result in results} == {201}

    # A new rule counts from the window that it is made in.
    time_machine.move_to(START, tick=False)
    configure({"rules": {f"late {metric}": rule | {"metric": metric} for metric in metrics}})

    for metric in metrics:
        assert counters(organization, f"late {metric}") == counters(organization, f"early {metric}")
    assert len({key.split(":")[1] for key in counters(organization, "late cost")}) == 2
