"""What the orchestrator makes of a node's hello and reports, fed by hand."""

import msgpack
import numpy as np
import pytest

from nodes.control import Ability
from nodes.messages import Rejected, decode
from orchestrator.live.audit import Audit, Overheard
from orchestrator.live.member import Report
from orchestrator.live.offences import Duty, NodeFault, in_market_message
from tests.live.test_control import TOPICS, Room

USER = 2  # the seat of user 0


def audited(rounds, behave, vouched=True, **flags):
    """The findings on user 0. `behave(round)` gives its held, sent, dropped of 2, and price age."""
    room = Room(**flags)
    member = room.members[USER]
    audit = Audit(member, room.world.terms, 0)
    audit.vouched, member.acknowledged = vouched, 99
    for _ in range(rounds):
        if change := room.world.advance():
            member.plan(change.round, member.seat.share(change.conditions["user"]))
            audit.steps.append(member.planned[-1])
    for round_ in range(1, rounds + 1):
        held, sent, dropped, age = behave(round_)
        counts = np.array([sent, 2 - dropped, dropped, 0, 0, 0])
        heard = Overheard(2, [(link, age, round_) for link in range(dropped, 2)])
        audit.take([Report(round_, np.full(2, held), [False], counts)], np.ones(2), heard, round_)
    return {offence.duty: offence.text for offence in audit.findings()}


def heedless(round_):
    return 1 + 1e-4 * round_, 2, 0, 0.5


def event(kind, **more):
    return {"events": [{"at": 30, "kind": kind, "node": "user:0", "duration": 30} | more]}


@pytest.mark.parametrize(
    ("flags", "duty", "said"),
    [
        (
            {"downlink": {"loss": 0.9, "latency": "5ticks"}},
            Duty.LINKS,
            "0% loss and at most 0.5 ticks of delay, where the scenario gives 90% and 5 ticks",
        ),
        ({"latency": "2ticks"}, Duty.LINKS, "gives 0% and 2 ticks"),
        (event("network", loss=0.6), Duty.LINKS, "in rounds 30 to 59 it had 0% loss"),
        (event("partition"), Duty.PARTITION, "ignored a partition: in rounds 30 to 59"),
        (event("pause"), Duty.PAUSE, "ignored a pause: in rounds 30 to 59 it sent in 30 rounds"),
        (event("crash"), Duty.PAUSE, "ignored its absence"),
        (event("stuck"), Duty.STUCK, "its value changed 29 times"),
        (event("inflate", factor=2), Duty.INFLATE, "ignored `inflation`"),
        ({"skip": 0.3}, Duty.PACE, "left out no tick"),
    ],
)
def test_what_a_node_ignores_is_named_even_if_it_claims_to_emulate(flags, duty, said):
    ((found, text),) = audited(80, heedless, **flags).items()
    assert found is duty
    assert text.startswith("user:0")
    assert said in text


def test_a_partition_is_missed_by_a_node_that_emulates_only_loss():
    flags = event("partition", peers="provider:1") | {"loss": 0.5}
    assert audited(80, lambda _: (1.0, 2, 1, 0.5), **flags).keys() == {Duty.PARTITION}


@pytest.mark.parametrize("flags", [{"loss": 0.01}, {"latency": "20ms"}, {"duplicate": 0.1}])
def test_what_is_too_little_to_tell_is_doubted_unless_the_node_vouches_for_it(flags):
    assert not audited(40, heedless, **flags)
    assert "showed no sign" in audited(40, heedless, vouched=False, **flags)[Duty.LINKS]


def test_a_clean_network_asks_nothing():
    assert not audited(40, heedless, vouched=False)


@pytest.mark.parametrize("seed", range(10))
def test_a_node_that_emulates_with_draws_of_its_own_is_not_named(seed):
    draws = np.random.default_rng(seed)

    def behave(_):
        return 1.0, 2, draws.binomial(2, 0.3), 3 + draws.random()

    assert not audited(40, behave, vouched=False, loss=0.3, latency="3ticks")


@pytest.mark.parametrize(
    ("message", "said"),
    [
        ({"value": 1}, "the payload is a dict; expected one MessagePack array"),
        ([2, "run", 0, 1, 0, 0, 0.5], "`version` is 2"),
        ([1, "old", 0, 1, 0, 0, 0.5], "`run` is 'old'; expected 'run'"),
        ([1, "run", "0", 1, 0, 0, 0.5], "`sender` is '0'"),
        ([1, "run", 0], "the number of entries is 3; expected 8"),
        ([1, "run", 0, 1, 0, 0, 0.5], "`extra` entries is 0; expected 1"),
        ([1, "run", 0, 1, 0, -1, 0.5, 1], "`echo` is -1"),
        ([1, "run", 0, 1, 0, 0, 0.5, None], "`extra` is missing or nil"),
        ([], "`version` is missing"),
    ],
)
def test_a_bad_message_is_explained(message, said):
    with pytest.raises(Rejected) as caught:
        decode(payload := msgpack.packb(message), "run", 1, markers=False)
    assert said in in_market_message(payload, caught.value)


@pytest.mark.parametrize(
    ("hello", "said"),
    [
        ({"role": "user", "index": "0"}, "`index` is '0'"),
        ({"role": "phone"}, "`role` is 'phone'"),
        ({"role": "user", "can": "bits"}, "`can` is 'bits'"),
        ({"role": "user", "relay": "yes"}, "`relay` is 'yes'"),
    ],
)
def test_a_bad_hello_is_refused_with_its_reason(hello, said):
    room = Room()
    assert said in room.say("t", "hello", **hello)["reason"]
    assert said in room.membership.admission.misapplied.text


def test_a_node_that_asks_for_a_relay_is_refused_where_there_is_none():
    room = Room(loss=0.1)
    assert room.hello(USER, relay=True) is room.hello(3, relay="if needed") is None
    room.roster.awake_s += 6
    for answer in (room.hello(USER, relay=True), room.hello(3, relay="if needed")):
        assert "start `bandmarket relay`" in answer["reason"]
    assert "relayed" not in Room().hello(USER, relay="if needed")


def test_the_node_gets_clean_links_and_the_relay_nothing_private():
    room = Room(loss=0.1, reliable=True)
    room.say("r", "hello", role="relay")
    own = room.hello(USER, relay=True)
    assert own["relayed"] == TOPICS.relayed("user:0") == "bandmarket/room/price/user-0"
    assert own["brief"]["conditions"]["profiles"] == [{}]
    assert room.say("r", "hello", role="relay")["seats"] == ["user:0"]
    assert room.say("spare", "hello", role="relay")["seats"] == []
    served = room.say("s", "hello", role="relay", seat="user:0")["brief"]["conditions"]
    assert served["profiles"] == [{"loss": 0.1, "rto_ticks": 2}]
    assert served["channel"] == [1, 1] != own["brief"]["conditions"]["channel"]


def test_no_round_is_fresh_without_the_relay():
    room = Room()
    room.say("r", "hello", role="relay")
    for seat in range(4):
        room.hello(seat, can=list(Ability), relay=seat == USER)
        room.report(seat, [1, 2, 3])
    room.say("s", "hello", role="relay", seat="user:0")
    room.say("s", "state", step=0, rounds=[[1, [0, 0], [False], [0, 0, 2, 0, 0, 0]]])
    first, second, _ = room.judge(3)
    assert (first.fresh, second.fresh) == (True, False)
    assert first.counts[:3] == (4, 3, 2)  # the relay's counts stand in for the node's


def test_a_node_that_stays_in_touch_and_never_reports_is_named():
    room = Room()
    room.hello(USER)
    room.say(USER, "ready")
    room.roster.order(room.members[USER], 0, 0)
    room.membership.conduct.look(0)
    room.roster.awake_s += 7
    room.say(USER, "state", step=0, rounds=[])
    assert room.roster.stalled(room.members[USER])
    with pytest.raises(NodeFault, match="user:0 broke the protocol: no `state` with `rounds`"):
        room.membership.conduct.look(0)
