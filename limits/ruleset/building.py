"""Puts the ruleset together. Decisions and messages come from the engine that answers checks."""

from collections.abc import Iterable, Iterator
from datetime import datetime

import msgspec

from billing.calls import NO_LABELS
from billing.providers.names import PROVIDER_SPELLINGS, exact_name
from limits.engine.cases import Case
from limits.engine.decision import Cause, Decision, decide
from limits.engine.limits import NOTHING, Budget, Limit, Reading
from limits.engine.matching import Subject
from limits.engine.messages import message_for
from limits.metering.snapshots import Snapshot, fresh_snapshot
from limits.ruleset.conditions import conditions_of, group_meter
from limits.ruleset.counters import spent_with_prefix
from limits.ruleset.people import ANYONE, Stretch, people_of, stopped_users
from limits.ruleset.shapes import Fallback, ModelFacts, ReachedBudget, ReachedLimit, Ruleset


def build_ruleset(
    organization_id: int, now: datetime, models: Iterable[tuple[str, str]] = ()
) -> Ruleset:
    """`models` are described beside those that the organization has used or set up."""
    return _Builder(fresh_snapshot(organization_id), now).ruleset(models)


class _Builder:
    def __init__(self, snapshot: Snapshot, now: datetime) -> None:
        self._snapshot = snapshot
        self._rulebook = snapshot.rulebook
        self._people = people_of(snapshot)
        self._now = now
        self._messages: dict[tuple[Limit, datetime], str] = {}
        self._any_call = Case(self._rulebook, NO_LABELS, None, now)

    def ruleset(self, asked_about: Iterable[tuple[str, str]]) -> Ruleset:
        fallback = self._any_call.fallback
        nobody = msgspec.structs.replace(ANYONE, active=False)
        inactive = Case(self._rulebook, NO_LABELS, nobody, self._now)
        return Ruleset(
            format=1,
            on_error="block" if self._rulebook.fails_closed else "allow",
            fallback=Fallback(fallback.provider, fallback.model) if fallback else None,
            limits=[limit for limit in self._limits() if limit.budgets],
            models={f"{p}/{m}": self._facts(p, m) for p, m in self._models(asked_about)},
            inactive_users=self._people.inactive,
            inactive_message=message_for(inactive, decide(inactive, {})) or "",
            provider_spellings=PROVIDER_SPELLINGS,
        )

    def _limits(self) -> Iterator[ReachedLimit]:
        rulebook = self._rulebook
        if rulebook.limits_enabled:
            if rulebook.workspace:
                yield self._shared(rulebook.workspace)
            yield from self._agents()
            yield from self._users()
        for rule in rulebook.rules:
            if rulebook.limits_enabled or not rule.can_stop:
                yield self._shared(rule)

    def _agents(self) -> Iterator[ReachedLimit]:
        if agents := self._rulebook.agents:
            lowest = min(agents.values(), key=lambda limit: limit.amount)
            found, reached = self._stretches(lowest), self._begin(lowest)
            for name, limit in sorted(agents.items()):
                reading = found[name].reading if name in found else NOTHING
                if (budget := limit.budget(name, self._now)).is_reached(reading):
                    reached.reached[name] = reached.add([self._budget(_lasting(budget, reading))])
            yield reached

    def _users(self) -> Iterator[ReachedLimit]:
        stopped = stopped_users(self._snapshot, self._now)
        first = next((stretches[0] for stretches in stopped.values() if stretches), None)
        if first is None:
            return
        reached = self._begin(first.budget.limit)
        reached.otherwise = reached.add([self._budget(s, any_group=True) for s in stopped.pop("")])
        stopped[""] = []  # A call with no user, which no user's limit stops.
        for user_id, stretches in stopped.items():
            if stretches or reached.otherwise:
                reached.reached[user_id] = reached.add([self._budget(s) for s in stretches])
        yield reached

    def _shared(self, limit: Limit) -> ReachedLimit:
        found, group_by = self._stretches(limit), limit.meter.definition.group_by
        if limit.amount == 0:  # It is reached without a counter.
            groups = {g for each in self._people.memberships for g in each if group_by == "group"}
            for group in sorted({"", *groups} - found.keys()):
                found[group] = _lasting(limit.budget(group, self._now), NOTHING)
        reached = self._begin(limit, is_reached=bool(found))
        reached.reached = {group: reached.add([self._budget(s)]) for group, s in found.items()}
        if group_by == "group":
            self._restate_by_user(limit, reached)
        elif group_by and limit.amount == 0:
            unseen = _lasting(limit.budget("", self._now), NOTHING)
            reached.otherwise = reached.add([self._budget(unseen, any_group=True)])
        return reached

    def _restate_by_user(self, limit: Limit, reached: ReachedLimit) -> None:
        meter, by_group = group_meter(limit.meter.definition), reached.reached

        def indexes(groups: Iterable[str]) -> list[int]:
            counted_in = meter.groups_of(Subject(groups=tuple(groups)))
            return [index for group in counted_in for index in by_group.get(group, ())]

        reached.group_by, reached.reached, reached.otherwise = "user", {}, indexes(())
        for groups, users in self._people.memberships.items():
            if (own := indexes(groups)) != reached.otherwise:
                reached.reached.update(dict.fromkeys(users, own))

    def _stretches(self, limit: Limit) -> dict[str, Stretch]:
        """The limit's budgets that are reached, by group."""
        prefix = limit.budget("", self._now).key
        rows = spent_with_prefix(self._snapshot.organization.pk, prefix, limit.amount)
        by_group = {key.removeprefix(prefix): Reading(spent) for key, spent in sorted(rows)}
        return {g: _lasting(limit.budget(g, self._now), reading) for g, reading in by_group.items()}

    def _begin(self, limit: Limit, *, is_reached: bool = True) -> ReachedLimit:
        definition = limit.meter.definition
        return ReachedLimit(
            kind=limit.kind,
            metric=limit.metric,
            rule_id=limit.rule_id,
            shadow=limit.shadow,
            enforced=limit.can_stop,
            conditions=conditions_of(definition, self._people.memberships) if is_reached else [],
            group_by=definition.group_by,
        )

    def _budget(self, stretch: Stretch, *, any_group: bool = False) -> ReachedBudget:
        budget = stretch.budget
        return ReachedBudget(
            name=budget.name,
            group=None if any_group else budget.group_label or "",
            action=budget.limit.action,
            window=budget.limit.window,
            limit=budget.limit.amount,
            spent=stretch.reading.spent,
            resets_at=budget.span.end.replace(microsecond=0),
            message=self._message(stretch),
            since=stretch.since,
            until=stretch.until,
        )

    def _message(self, stretch: Stretch) -> str:
        """It is the same for every group, so it is worded once."""
        budget, case = stretch.budget, self._any_call
        key = (budget.limit, budget.span.end)
        if key not in self._messages:
            cause = Cause(budget.limit.kind, budget.name, budget, stretch.reading)
            moves = budget.limit.action == "fallback" and case.fallback is not None
            decision = Decision("fallback" if moves else "block", case.asked, cause)
            self._messages[key] = message_for(case, decision) or ""
        return self._messages[key]

    def _models(self, asked_about: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
        rows = self._snapshot.organization.llm_models.values_list("provider", "name", "seen_as")
        known = [(provider, name) for provider, *names in rows for name in names if name]
        models = [*known, *self._rulebook.fallback_models, *asked_about]
        return sorted({(provider, exact_name(name)) for provider, name in models})

    def _facts(self, provider: str, model: str) -> ModelFacts:
        labels = msgspec.structs.replace(NO_LABELS, provider=provider, model=model)
        case, fallback = Case(self._rulebook, labels, None, self._now), self._any_call.fallback
        refusal = case.model_fault(case.asked)
        return ModelFacts(
            free=case.asked.quote.is_free,
            stays=fallback is not None and not case.gains_from(fallback),
            refusal=refusal,
            message=refusal and message_for(case, decide(case, {})),
        )


def _lasting(budget: Budget, reading: Reading) -> Stretch:
    """Until its reset, except that a limit of zero is reached after that too."""
    return Stretch(budget, reading, None, budget.span.end if budget.limit.amount else None)
