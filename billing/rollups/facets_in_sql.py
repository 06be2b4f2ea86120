"""The facets of a row of the ledger, for statements that never bring it to Python."""

from billing.rollups.facets import DIGEST_LENGTH, EVERYTHING, FAMILY, SOURCE_AND_MODEL, USERS_OF

_MODEL = "provider || '/' || family"
_DIGEST = f"left(encode(sha256(convert_to({{}}, 'UTF8')), 'hex'), {DIGEST_LENGTH})"

KEYS = {
    EVERYTHING: "''",
    "provider": "provider",
    "model": _MODEL,
    FAMILY: "family",
    "user": '"user"',
    "group": "unnest(coalesce(nullif(groups, '{}'), ARRAY['']))",
    "agent": "agent",
    "source": "source",
    "customer": "customer",
    USERS_OF: '"user"',
    SOURCE_AND_MODEL: f"{_DIGEST.format('source')} || {_MODEL}",
}
WITH_TITLES = ("source", SOURCE_AND_MODEL)


def suffix_of(dimension: str) -> str:
    """What follows the dimension's name."""
    return _DIGEST.format(_MODEL) if dimension == USERS_OF else "''"


def tag_key(name: str) -> str:
    return f"coalesce(tags ->> {name}, '')"
