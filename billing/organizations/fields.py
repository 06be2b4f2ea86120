"""Model fields that refer to the organization."""

from collections.abc import Callable
from typing import Any

from django.db import models

from billing.organizations.models import Organization


def unchecked_organization(
    related_name: str, on_delete: Callable[..., None], db_index: bool = False
) -> "models.ForeignKey[Any, Organization]":
    """For tables that metering writes. A constraint would lock the organization at each insert."""
    return models.ForeignKey(
        Organization, on_delete, related_name=related_name, db_index=db_index, db_constraint=False
    )
