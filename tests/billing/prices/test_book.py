import json
from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from billing.prices.book import ModelSettings, PriceBook
from billing.prices.catalog import bundled_catalog
from billing.prices.costs import lines_from_stored
from billing.prices.rates import MAX_RATE, parse_price
from billing.usage import MAX_TOKENS, Tokens, Usage

NOW = datetime(2026, 12, 21, 12, tzinfo=UTC)
MILLION_IN = Usage(Tokens(input=10**6))


def book_with(models):
    keyed = {tuple(ref.split("/", 1)): settings for ref, settings in models.items()}
    return PriceBook(keyed, bundled_catalog())


def manual(input_rate, output=0, **rates):
    return ModelSettings(price=parse_price({"input": input_rate, "output": output, **rates}))


@pytest.mark.parametrize(
    ("model", "given_usd", "reported_usd", "source", "cost"),
    [
        ("gpt-4o", Decimal(0), Decimal(8), "given", 0),
        ("gpt-4o", None, Decimal(8), "manual", 7),
        ("gpt-4o-mini", None, Decimal(8), "reported", 8),
        ("gpt-4o-mini", None, None, "catalog", Decimal("0.15")),
        ("unheard-of", None, None, "none", 0),
    ],
)
def test_the_order_of_sources(model, given_usd, reported_usd, source, cost):
    usage = Usage(MILLION_IN.tokens, reported_cost_usd=reported_usd)
    priced = book_with({"openai/gpt-4o": manual(7)}).cost("openai", model, usage, NOW, given_usd)
    assert (priced.source, priced.cost_usd) == (source, cost)
    assert [line.cost_usd for line in priced.lines] == [cost]


def test_a_snapshot_takes_its_familys_price_unless_it_has_its_own():
    book = book_with({"acme/big": manual(1), "acme/big-2025-01-01": manual(2)})
    names = ["BIG", "big-2025-01-01", "big-2026-01-01"]
    assert [book.cost("acme", name, MILLION_IN, NOW).cost_usd for name in names] == [1, 2, 1]


def test_a_snapshot_is_hosted_and_disabled_with_its_family():
    family = ModelSettings(byok=False, enabled=False)
    book = book_with({"acme/big": family, "acme/big-2025-01-01": manual(2)})
    settings = book.settings("acme", "big-2025-01-01")
    assert (settings.byok, settings.enabled) == (False, False)


def test_a_deployment_takes_the_catalog_price_that_it_names():
    book = book_with({"azure/search": ModelSettings(priced_as="Azure/text-embedding-3-small")})
    quote = book.quote("azure", "Search", NOW)
    assert (quote.badge, quote.price.input) == ("catalog", Decimal("0.02"))
    assert quote.catalog_entry == "azure/text-embedding-3-small"
    assert quote.is_embedding


@pytest.mark.parametrize(
    ("stated", "rates"),
    [({}, [3, 3, 3]), ({"cache_write": 4}, [3, 4, 4]), ({"cache_read": 0}, [0, 3, 3])],
)
def test_missing_cache_rates(stated, rates):
    usage = Usage(Tokens(cache_read=1, cache_write=2, cache_write_1h=1))
    cost = book_with({"acme/big": manual(3, **stated)}).cost("acme", "big", usage, NOW)
    assert [line.rate for line in cost.lines] == rates


def test_no_price_is_not_free():
    book = book_with({"acme/free": manual(0), "acme/cache": manual(0, cache_write=1)})
    names = ["free", "cache", "other"]
    assert [book.quote("acme", name, NOW).is_free for name in names] == [True, False, False]


@pytest.mark.parametrize(
    ("model", "is_no_dearer"), [("same", True), ("less", True), ("mixed", False), ("none", False)]
)
def test_costing_no_more_needs_both_rates(model, is_no_dearer):
    book = book_with({"a/same": manual(2, 2), "a/less": manual(1, 2), "a/mixed": manual(1, 3)})
    assert book.costs_no_more_than(("a", model), ("a", "same"), NOW) is is_no_dearer


COUNT = st.integers(0, MAX_TOKENS)
# With up to six places, no token's cost needs rounding.
RATE = st.sampled_from([2, 6, 7, 12]).flatmap(lambda n: st.decimals(0, MAX_RATE, places=n))


@given(st.tuples(COUNT, COUNT, COUNT), st.tuples(RATE, RATE, RATE))
def test_a_cost_is_exact_and_survives_storage(counts, rates):
    usage = Usage(Tokens(input=counts[0], output=counts[1], cache_read=counts[2]))
    book = book_with({"acme/big": manual(rates[0], rates[1], cache_read=rates[2])})
    cost = book.cost("acme", "big", usage, NOW)
    exact = [round(n * Fraction(rate) / 10**6, 12) for n, rate in zip(counts, rates, strict=True)]
    assert Fraction(cost.cost_usd) == sum(exact)
    assert lines_from_stored(json.loads(json.dumps(cost.stored_lines()))) == cost.lines
