"""The arithmetic: usage times rates, line by line."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any, Literal

import msgspec

from billing.money import EXACT, ZERO, rounded
from billing.prices.rates import TOKEN_KINDS, Price, Tier
from billing.usage import Usage

Source = Literal["given", "manual", "reported", "catalog", "none"]
Rates = Mapping[str, Decimal]

MILLION = 1_000_000
# Tokens that leave their kind for a line of their own when they have a rate of their own.
_PART_OF = {
    f"{whole}_{modality}": whole
    for whole in ("input", "cache_read", "output")
    for modality in ("audio", "image", "video")
} | {"reasoning": "output", "citation": "output"}
# How many units a rate is for, where that isn't a million.
_PER = {
    "web_search": 1000,
    "file_search": 1000,
    "rerank_search": 1000,
    "request": 1000,
    "page": 1000,
    "audio_seconds": 3600,
    "given": 1,
    "reported": 1,
}


class Line(msgspec.Struct, frozen=True, gc=False):
    kind: str
    quantity: int
    rate: Decimal
    cost_usd: Decimal

    @property
    def per(self) -> int:
        """How many units the rate is for: a million tokens, say, or a thousand searches."""
        return _PER.get(self.kind, MILLION)


class Cost(msgspec.Struct, frozen=True, gc=False):
    cost_usd: Decimal
    source: Source
    lines: list[Line]

    def stored_lines(self) -> list[list[Any]]:
        return [[line.kind, line.quantity, f"{line.rate:f}"] for line in self.lines]


def lines_from_stored(stored: Iterable[Sequence[Any]]) -> list[Line]:
    return [_line(kind, quantity, Decimal(rate)) for kind, quantity, rate in stored]


def stated_cost(amount_usd: Decimal, source: Literal["given", "reported"]) -> Cost:
    line = _line(source, 1, amount_usd)
    return Cost(line.cost_usd, source, [line])


class RateCard:
    """Every rate of one model, at one time and service tier."""

    __slots__ = ("_long_context", "_rates", "is_free", "other_rates", "price")

    def __init__(self, rates: Rates, tiers: Mapping[int, Rates]) -> None:
        self._rates = _completed(rates)
        self._long_context = [(n, _completed(tiers[n])) for n in sorted(tiers, reverse=True)]
        self.is_free = not any(any(each.values()) for each in (rates, *tiers.values()))
        self.other_rates = {kind: rate for kind, rate in rates.items() if kind not in TOKEN_KINDS}
        self.price: Price | None = None
        if self.is_free or "input" in rates or "output" in rates:
            long_context = (Tier(**_token_rates(tiers[n]), above=n) for n in sorted(tiers))
            self.price = Price(**_token_rates(rates), tiers=tuple(long_context))

    @classmethod
    def from_price(cls, price: Price) -> "RateCard":
        return cls(price.stated_rates(), {tier.above: tier.stated_rates() for tier in price.tiers})

    def cost(self, usage: Usage, source: Source) -> Cost:
        rates = self._rates_for(usage.tokens.prompt) if self._long_context else self._rates
        lines, total = [], ZERO
        for kind, quantity in _quantities(usage, rates).items():
            if quantity:
                lines.append(line := _line(kind, quantity, rates[kind]))
                total = EXACT.add(total, line.cost_usd)
        return Cost(total, source, lines)

    def _rates_for(self, prompt_tokens: int) -> Rates:
        for above, rates in self._long_context:
            if prompt_tokens > above:
                return rates
        return self._rates


def _token_rates(rates: Rates) -> dict[str, Decimal]:
    return {"input": ZERO, "output": ZERO} | {k: rates[k] for k in TOKEN_KINDS if k in rates}


def _completed(stated: Rates) -> Rates:
    """A missing cache rate is the input rate, and a missing 1-hour rate the cache write rate."""
    rates = {"input": ZERO, "output": ZERO, **stated}
    for kind, rate in list(rates.items()):
        if kind.startswith("input") and "cache_read" not in stated:
            rates[kind.replace("input", "cache_read")] = rate
    rates.setdefault("cache_write", rates["input"])
    rates.setdefault("cache_write_1h", rates["cache_write"])
    return rates


def _quantities(usage: Usage, rates: Rates) -> dict[str, int]:
    """What to bill at each rate. Every token is in exactly one of the quantities."""
    tokens = usage.tokens
    quantities = {
        "input": tokens.input,
        "cache_read": tokens.cache_read,
        "cache_write": tokens.cache_write - tokens.cache_write_1h,
        "cache_write_1h": tokens.cache_write_1h,
        "output": tokens.output,
    }
    details = usage.details
    if "reasoning" in rates or "request" in rates:
        details = details | {"reasoning": tokens.reasoning, "request": min(tokens.total, 1)}
    # Sorted, because a database doesn't keep the order of keys and a repricing must agree.
    for kind in sorted(details):
        if kind in rates:
            quantities[kind] = details[kind]
            if whole := _PART_OF.get(kind):
                quantities[kind] = min(details[kind], quantities[whole])
                quantities[whole] -= quantities[kind]
    return quantities


def _line(kind: str, quantity: int, rate: Decimal) -> Line:
    if (unit_usd := _unit_cost(kind, rate)) is not None:
        return Line(kind, quantity, rate, EXACT.multiply(unit_usd, quantity))
    cost = EXACT.divide(EXACT.multiply(rate, quantity), _PER.get(kind, MILLION))
    return Line(kind, quantity, rate, rounded(cost))


@lru_cache(maxsize=1024)
def _unit_cost(kind: str, rate: Decimal) -> Decimal | None:
    """What one token or other unit costs, unless that would have to be rounded."""
    per = _PER.get(kind, MILLION)
    unit_usd = rounded(EXACT.divide(rate, per))
    return unit_usd if EXACT.multiply(unit_usd, per) == rate else None
