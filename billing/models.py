"""Django looks for an app's models here. Each lives with its subject."""

from billing.audit.models import AuditEntry
from billing.ledger.models import Call
from billing.organizations.accounts import Account
from billing.organizations.models import ApiKey, Group, Member, Membership, Organization
from billing.prices.models import LLMModel, Repricing, StoredCatalog
from billing.rollups.models import Chat, ChatDay, ChatReturn, Rollup, RollupBacklog, RollupState

__all__ = [
    "Account",
    "ApiKey",
    "AuditEntry",
    "Call",
    "Chat",
    "ChatDay",
    "ChatReturn",
    "Group",
    "LLMModel",
    "Member",
    "Membership",
    "Organization",
    "Repricing",
    "Rollup",
    "RollupBacklog",
    "RollupState",
    "StoredCatalog",
]
