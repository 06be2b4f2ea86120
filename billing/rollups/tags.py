"""Which tags have rollups. Callers make up names and values freely, so both have a limit."""

from collections.abc import Iterable
from typing import Any

from django.db.models import Count

from billing.labels import TAG_PREFIX
from billing.rollups.blocks import BLOCK_DAYS, widened
from billing.rollups.facets import EVERYTHING, Change
from billing.rollups.models import ChatReturn, Rollup, RollupState

# To raise it takes a rebuild, since a name that was passed over would look new.
MOST_NAMES = 20
# In one block of the longest kind.
MOST_VALUES = 10_000

_TABLES: tuple[Any, ...] = (Rollup, ChatReturn)


def new_names(state: RollupState, changes: Iterable[Change]) -> list[str]:
    """A dropped name keeps its place, so a name that was once passed over is never taken."""
    known = (*state.tags, *state.dropped_tags)
    names = {name for change in changes for name in change.tags}.difference(known)
    return sorted(names)[: max(MOST_NAMES - len(known), 0)]


def start(state: RollupState, names: list[str]) -> None:
    """Every call folded so far lacks these tags, so their key "" starts as a copy of everything."""
    for model in _TABLES:
        everything = model.objects.filter(organization_id=state.pk, dimension=EVERYTHING)
        rows = list(everything.values())
        for name in names:
            copies = [model(**row | {"dimension": TAG_PREFIX + name}) for row in rows]
            model.objects.bulk_create(copies, batch_size=1000)
    state.tags += names
    state.save(update_fields=["tags"])


def drop_overgrown(state: RollupState, days: Iterable[int]) -> None:
    """A tag such as a request's id would make the rollups larger than the ledger."""
    blocks = Rollup.objects.filter(
        organization_id=state.pk,
        dimension__in=[TAG_PREFIX + name for name in state.tags],
        days=BLOCK_DAYS[0],
        first_day__in={widened(day, day)[0] for day in days},
    )
    sizes = blocks.values_list("dimension", "first_day").annotate(size=Count("*"))
    for dimension in {dimension for dimension, _, size in sizes if size > MOST_VALUES}:
        for model in _TABLES:
            model.objects.filter(organization_id=state.pk, dimension=dimension).delete()
        name = dimension.removeprefix(TAG_PREFIX)
        state.tags.remove(name)
        state.dropped_tags.append(name)
        state.save(update_fields=["tags", "dropped_tags"])
