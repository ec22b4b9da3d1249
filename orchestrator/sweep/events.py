"""Each of a scenario's events in columns of its own, beside those of a run's worst event."""

from collections.abc import Mapping

from orchestrator.scenario import Scenario
from orchestrator.scenario.units import rounds
from orchestrator.sweep.measures import OF_AN_EVENT, event_column
from orchestrator.sweep.plan import Plan
from orchestrator.sweep.record import Record, Row, Variant

MOST_SHOWN = 8  # the others are only in events.csv


def varied_events(plan: Plan) -> list[int]:
    parts = (key.split(".") for key in plan.keys)
    return list(dict.fromkeys(int(one[1]) for one in parts if one[0] == "events" and one[1:]))


def shown_events(plan: Plan, scenarios: Mapping[Variant, Scenario]) -> dict[int, str]:
    """Their titles by their places, the varied ones first. A lone event needs no columns."""
    count = max((len(scenario.events) for scenario in scenarios.values()), default=0)
    places = list(dict.fromkeys([*varied_events(plan), *range(min(count, MOST_SHOWN))]))
    titles = {}
    for k in places[:MOST_SHOWN] if count > 1 else ():
        kind, *others = {one.events[k].kind for one in scenarios.values() if k < len(one.events)}
        titles[k] = f"event {k}" if others else f"event {k} ({kind})"
    return titles


def with_each_event(record: Record, scenario: Scenario, shown: Mapping[int, str]) -> Record:
    """A result lists its events by their rounds, which may not be the scenario's order."""
    if not (shown and record.events):
        return record
    left, columns = list(record.events), Row()
    for k, event in enumerate(scenario.events[: max(shown) + 1]):
        wanted = event.kind, rounds(event.at, record.measures["tick_s"])
        own = next((one for one in left if (one["kind"], one["at"]) == wanted), None)
        if own is not None:
            left.remove(own)
            names = [m.name for m in OF_AN_EVENT if k in shown and m.name in record.measures]
            if not event.traits.misbehaviour:
                names = [name for name in names if name != "others_welfare_lost"]
            columns |= {event_column(k, name): own[name] for name in names}
    return record.model_copy(update={"measures": record.measures | columns})


def has_lasting_cheat(scenario: Scenario) -> bool:
    """From such a cheat there is nothing to recover."""
    lasting = (event.traits.misbehaviour and event.duration is None for event in scenario.events)
    return any(lasting) or any(override.cheat for override in scenario.overrides)
