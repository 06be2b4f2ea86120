"""Recomputing the counters from the ledger and the holds, beside live metering."""

from collections import defaultdict
from decimal import Decimal

from django.db import connection, transaction

from billing.models import Organization
from billing.money import ZERO, plain
from limits.engine.limits import NOTHING, Reading
from limits.engine.meters import Meter, split_key
from limits.metering import entries, ledger, store
from limits.terms.compiling import meter_of


def verify_counters(organization: Organization, *, repair: bool = False) -> list[str]:
    """A line for each counter that differs."""
    is_outermost = not connection.in_atomic_block
    with transaction.atomic():
        if is_outermost:
            # The ledger and the counters change together, so in one snapshot they must agree.
            connection.cursor().execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        live = list(organization.meters.exclude(finished_at=None))
        meters = {stored.pk: meter_of(stored) for stored in live}
        expected, found = _expected(organization, list(meters.values())), _found(organization)
    pairs = {
        key: (found.get(key, NOTHING), expected.get(key, NOTHING))
        for key in sorted(expected.keys() | found.keys())
    }
    wrong = {key: p for key, p in pairs.items() if p[0] != p[1] and _is_counted(key, meters)}
    if repair and wrong:
        # Adding the differences is right whatever has been recorded since the snapshot.
        store.adjust(
            organization.pk,
            {key: right.spent - actual.spent for key, (actual, right) in wrong.items()},
            {key: right.held - actual.held for key, (actual, right) in wrong.items()},
        )
    slots = {stored.pk: stored.terms.get("name", stored.slot) for stored in live}
    return [_describe(key, slots, *pair) for key, pair in wrong.items()]


def _expected(organization: Organization, meters: list[Meter]) -> dict[str, Reading]:
    calls = organization.calls.all()
    starts = [start for meter in meters if (start := meter.earliest_counted)]
    if len(starts) == len(meters):
        calls = calls.filter(time__gte=min(starts))
    spent = entries.tally_rows(meters, ledger.rows(calls, entries.columns_for(meters)))
    held: defaultdict[str, Decimal] = defaultdict(Decimal)
    for hold in store.holds_of(organization.pk):
        for key, amount in hold.amounts.items():
            held[key] += amount
    return {
        key: Reading(Decimal(spent.get(key, 0)), held.get(key, ZERO))
        for key in spent.keys() | held.keys()
    }


def _found(organization: Organization) -> dict[str, Reading]:
    rows = organization.counters.values_list("key", "spent", "held")
    return {key: Reading(spent, held) for key, spent, held in rows.iterator()}


def _is_counted(key: str, meters: dict[int, Meter]) -> bool:
    """Counters of replaced meters and of windows long past only wait to be pruned."""
    meter_id, window, start, _ = split_key(key)
    meter = meters.get(meter_id)
    return meter is not None and meter.covers(meter.locate(window, start)[0])


def _describe(key: str, slots: dict[int, str], actual: Reading, right: Reading) -> str:
    meter_id, window, start, group = split_key(key)
    whose = f"{slots[meter_id]} {group}".strip()
    return (
        f"Counter of {whose}, {window} from {start:%Y-%m-%d %H:%M} UTC: "
        f"{plain(actual.spent)} spent and {plain(actual.held)} held, "
        f"but should be {plain(right.spent)} and {plain(right.held)}."
    )
