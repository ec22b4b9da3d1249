"""The ledger, worked out again from the message log with no code of the testbed's."""

from collections import defaultdict
from math import log1p

import numpy as np
import pytest

import bandmarket as bm
from tests.following.cases import ROUNDS, drawn, rows

FROM = 20


def undergoes(case, kind, node, round_):
    return any(
        (one["kind"], one["node"]) == (kind, node) and 0 <= round_ - one["at"] < one["duration"]
        for one in case.events
    )


def ledger_from(log, case):
    """Each node's entries, by (round, node).

    A provider that posts no price in a round grants nothing. The events say only what no message
    can show: when a user sleeps or is gone, and that a provider has lost its memory.
    """
    posted, settled, heard, entries = defaultdict(dict), defaultdict(list), defaultdict(dict), {}
    for row in rows(log):
        if row.sender.startswith("user"):
            settled[row.round].append(row)
        else:
            posted[row.sent][row.sender] = row.value
    users = {f"user:{i}": i for i in range(case.users)}
    providers = {f"provider:{j}": j for j in range(case.providers)}
    for r in range(1, ROUNDS + 1):
        for row in settled[r]:
            if row.fate in ("delivered", "expired"):
                heard[row.receiver][row.sender] = row.value * (row.fate == "delivered")
        for node in users | providers:
            if undergoes(case, "crash", node, r):
                heard.pop(node, None)
            else:
                entries[r, node] = defaultdict(float)
        for provider, price in posted[r].items():
            j, asked = providers[provider], sum(heard[provider].values())
            for user, demand in heard[provider].items():
                if demand and (r, user) in entries and not undergoes(case, "pause", user, r):
                    share = case.capacity[j] * demand / asked
                    grant, channel = min(demand, share), case.channels[users[user], j]
                    entries[r, user]["rate"] += channel * grant
                    entries[r, user]["rate_shared"] += channel * share
                    entries[r, user]["paid"] += price * grant
                    entries[r, provider]["revenue"] += price * grant
                    entries[r, provider]["sold"] += grant
        for user, i in users.items():
            if (own := entries.get((r, user))) is not None:
                own["utility"] = case.weight[i] * log1p(own["rate"])
                own["surplus"] = own["utility"] - own["paid"]
    return entries


def columns_of(node):
    if node.startswith("user"):
        return "rate", "rate_shared", "utility", "paid", "surplus"
    return "revenue", "sold"


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.slow] * (k >= 6)) for k in range(24)]
)
def test_the_ledger_follows_from_the_message_log(seed):
    case = drawn(seed)
    result = bm.run(case.market, transport="sim", measure_from=FROM, **case.settings)
    assert result.rounds_run == ROUNDS
    expected, trace = ledger_from(result.message_log, case), rows(result.node_trace)
    assert [(row.round, row.node) for row in trace] == list(expected)
    cells = [(row, name) for row in trace for name in columns_of(row.node)]
    np.testing.assert_allclose(
        [getattr(row, name) for row, name in cells],
        [expected[row.round, row.node][name] for row, name in cells],
        rtol=1e-9,
        atol=1e-12,
    )
    assert (result.totals["first_round"], result.totals["last_round"]) == (FROM, ROUNDS)
    for row in rows(result.ledger):
        own = [one for (r, node), one in expected.items() if node == row.node and r >= FROM]
        assert row.rounds == len(own)
        for name in columns_of(row.node):
            assert getattr(row, name) == pytest.approx(np.mean([one[name] for one in own]))
    paid, revenue = (np.nansum(result.node_trace[name]) for name in ("paid", "revenue"))
    assert paid == pytest.approx(revenue) != 0
    assert {"delivered", "cut", "away"} <= set(result.message_log["fate"])
