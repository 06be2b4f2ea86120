"""Searching what callers and owners have typed."""

from django.db.models import Expression, Q
from django.db.models.functions import Collate
from django.db.models.lookups import IContains


def contains_in_any_case(column: str | Expression, text: str) -> Q:
    """Under the labels' own collation, `icontains` gives only ASCII letters a case."""
    return Q(IContains(Collate(column, "default"), text))
