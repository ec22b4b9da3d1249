"""False expiries: which are counted, when more are forecast, and how they lengthen the hold."""

import math
import re

import pytest

from bandmarket import Market
from tests.verdict.rounds import RIGHT, WRONG, judged

BOTH = {"user": [0, 1], "provider": [0, 1]}


def event(kind, node, **more):
    return {"kind": kind, "node": node, "at": 1, "duration": 9} | more


@pytest.mark.parametrize(
    ("events", "fields", "count"),
    [
        ([], {}, 4),
        ([], {"demand": (0, 0.1)}, 3),
        ([], {"demand": (0, 0.1), "user": [1]}, 2),
        ([event("crash", "provider:0")], {}, 0),
        ([event("leave", "user:0")], {}, 2),
        ([event("pause", "user:0")], {}, 3),
        ([event("partition", "user:*", direction="downlink")], {}, 2),
        ([event("partition", "user:1")], {}, 2),
    ],
)
def test_only_a_peer_that_was_trading_and_not_cut_off_expires_falsely(events, fields, count):
    assert judged([BOTH | fields] * 2, events=events).false_expiries == 2 * count


def warning(rounds=(RIGHT,), **flags):
    (found,) = judged(rounds, **flags).warnings() or [None]
    return found


def enough(runs_a_message, leave, links=4):
    """The lease that leaves 0.001 expiries in 2,000 rounds, where each direction has half."""
    return math.ceil(math.log(0.001 / (1000 * links * runs_a_message)) / math.log(1 - leave))


@pytest.mark.parametrize(
    ("flags", "lease"),
    [
        ({"loss": 0.3, "burst": 15, "lease": 60}, enough(0.02, 1 / 15)),
        ({"loss": 0.9, "lease": 60}, enough(0.09, 0.1)),
        ({"loss": 0.9, "burst": 2, "lease": 60}, enough(0.1, 1 / 9)),
        ({"loss": 0.8, "half_loss_channel": 1, "lease": 60}, enough(0.09, 0.1)),
        ({"half_loss_channel": 1, "lease": 5}, enough(0.25, 0.5)),
        ({"overrides": [{"node": "user:0", "loss": 0.9}], "lease": 60}, enough(0.09, 0.1, 2)),
        ({"loss": 0.5, "lease": 15}, enough(0.25, 0.5)),
    ],
)
def test_a_lease_that_the_network_will_outlast_is_warned_of_with_one_that_would_do(flags, lease):
    found = warning(**flags)
    assert f"the lease of {flags['lease']} ticks" in found
    assert found.endswith(f"use --lease auto, or --lease {lease}")
    assert warning(**flags | {"lease": lease}) is None


@pytest.mark.parametrize(
    "flags",
    [
        {"loss": 0.5, "lease": 16},  # 2,000 · 4 · 0.25 · 2⁻¹⁶ = 0.03 expiries
        {"loss": 0.9},
        {"loss": 1, "lease": 5},
        {"loss": 0.1, "burst": 0.5, "lease": 1},
        {"loss": 0, "burst": 5, "half_loss_channel": 1e-9, "lease": 1},
        {"loss": 0.3, "reliable": True, "lease": 2},
    ],
)
def test_a_lease_that_will_do_is_not(flags):
    assert warning(**flags) is None


def test_loss_on_a_link_that_nobody_uses_does_not_matter():
    flags = {"overrides": [{"node": "user:0", "loss": 0.9}], "lease": 60}
    assert warning([{"demand": (0, 1)}], **flags) is None
    market = Market([[1, 0], [1, 0], [1e-3, 0]])
    assert warning([{"demand": (1, 1, 0)}], market=market, half_loss_channel=0.1, lease=5) is None


def test_bursts_beyond_any_learnt_lease_are_warned_of():
    assert re.search(r"learnt lease, 1000 ticks.*use --lease \d{4}$", warning(loss=0.3, burst=300))
    assert re.search(r"use --lease \d{4}$", warning(loss=0.3, burst=300, lease=60))
    market, flags = Market([[1, 0], [900, 0]]), {"half_loss_channel": 9, "lease": 60}
    assert "the lease of 60" in warning(market=market, **flags), "the worst link decides"
    assert warning(loss=0.99995).endswith("use a network that loses less")


def test_the_gaps_of_a_recorded_trace_are_forecast_too(tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text("delay_ms,lost\n" + "1,0\n" * 9 + ",1\n" * 7 + "1,0\n,1\n1,0\n")
    assert warning(link_trace=trace, lease=6).endswith("--lease 14")
    assert warning(link_trace=trace, lease=7) is None
    trace.write_text("delay_ms,lost\n" + ",1\n" * 9)
    assert warning(link_trace=trace, lease=6) is None, "no value ever comes, so none expires"


def test_expiries_late_in_a_run_are_likely_to_recur():
    def run(*rounds, **flags):
        return warning([WRONG | (BOTH if k in rounds else {}) for k in range(1, 41)], **flags)

    assert run(20, lease=60) is None
    assert re.search("in round 21, .*use --lease auto", run(5, 21, lease=60))
    assert run(21, lease=60, events=[event("stuck", "user:0")]) is None
    assert run(38, 39) is run(20, 38, 39) is None
    assert re.search("in round 39, .*use --lease 2000", run(21, 38, 39))
    gone = [{"kind": "crash", "node": "provider:0", "at": 1}]
    assert run(39, lease=60, events=gone).code == "no_market", "and none about leases"


@pytest.mark.parametrize(
    ("flags", "hold"),
    [
        ({"loss": 0.3, "burst": 15}, 500 - 11),  # a user has one link, and meets a burst in 50
        ({"loss": 0.3, "burst": 15, "skip": 0.5, "tick_spread": 0.5}, 2000 - 11),
        ({"loss": 0.3, "burst": 15, "uplink": {"loss": 0.15}}, 1000 - 11),
        ({"uplink": {"loss": 0.3, "burst": 15}, "downlink": {"loss": 0.01}}, 500 - 11),
        ({"loss": 0.3, "burst": 15, "events": [event("stuck", "user:0")]}, 500 - 1),
        ({"loss": 0.002, "burst": 20}, 5000 - 11),
        ({"loss": 0.3, "burst": 15, "lease": 600}, 20),
        ({"loss": 0.01, "burst": 1.2}, 20),  # such bursts do not outlast 10 ticks
        ({"loss": 1, "burst": 15}, 20),
        ({"loss": 0.3, "burst": 15, "uplink": {"loss": 1}}, 500 - 11),
        ({"loss": 0.3, "burst": 15, "uplink": {"loss": 0, "half_loss_channel": 1e-9}}, 500 - 11),
        ({"loss": 0.35, "burst": 15}, 429 - 11),
        ({"loss": 0.3, "burst": 15, "events": [event("stuck", "user:0", duration=10)]}, 500),
        ({"events": [{"kind": "network", "at": 5, "loss": 1}], "lease": 30, "skip": 0.5}, 80),
        ({"events": [{"kind": "network", "at": 5, "loss": 1, "direction": "uplink"}]}, 1020),
        ({"events": [{"kind": "network", "at": 5, "loss": 0.2}]}, 20),
    ],
)
def test_the_hold_outlasts_a_lease_that_is_likely_to_end_the_streak(flags, hold):
    assert judged([WRONG] * 10 + [RIGHT], **flags).hold == hold


def test_a_provider_with_no_customer_has_no_lease_to_learn():
    market = Market([[1, 1], [1, 1]])
    found = warning([{"demand": [0, 1, 0, 1]}] * 249, market=market, loss=0.3, burst=15, hold=20)
    assert "too short" not in found


def test_receivers_with_more_links_learn_sooner():
    market, flags = Market([[1, 1], [1, 1], [1, 1]]), {"loss": 0.3, "burst": 15, "hold": 20}
    shared, one_sided = {"demand": [1] * 6}, {"demand": [1, 0] * 3}
    for fields in (shared, one_sided):
        assert "too short" in warning([fields] * 248, market=market, **flags)
        assert "too short" not in str(warning([fields] * 249, market=market, **flags))
    assert "too short" in warning([{"demand": [1, 1, 1, 0, 1, 0]}] * 249, market=market, **flags)


def test_a_run_that_ends_before_the_bursts_are_learnt_says_so():
    flags = {"loss": 0.3, "burst": 15, "hold": 20, "events": [event("stuck", "user:0")]}
    assert warning([WRONG] * 508, **flags).endswith(f"--lease {enough(0.02, 1 / 15)}")
    assert "too short" not in str(warning([WRONG] * 509, **flags))
    assert warning([WRONG] * 10, **flags) and warning([WRONG] * 9, **flags) is None
    assert warning(events=flags["events"]) is None, "the last event has not come"
