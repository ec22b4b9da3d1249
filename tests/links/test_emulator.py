"""What the emulator does to many messages, against what was asked."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

from broker.links import Batch, Emulator, Profile
from broker.links.draws import keys_of
from broker.links.emulator import Stage

LINKS, MESSAGES = 100, 2000
LINK, SEQUENCE = np.divmod(np.arange(LINKS * MESSAGES), MESSAGES)


def emulator(whole=False, seed=1, extra_loss=None, **profile):
    made = Emulator(keys_of(seed, np.arange(LINKS)), whole)
    made.configure([Profile(**profile)], None, extra_loss, None)
    return made


def delays(**settings):
    """Shape (LINKS, MESSAGES), with inf for a loss."""
    return emulator(**settings).fates(LINK, SEQUENCE)[0].reshape(LINKS, MESSAGES)


def assert_mean(per_link, expected):
    """Links are independent, so their spread gives the standard error. Four of them are allowed."""
    assert abs(per_link.mean() - expected) < 4 * stats.sem(per_link) < 0.1 * expected


def stream(made, rounds):
    """For each round, the passage of one message on every link."""
    link = np.arange(LINKS)
    return [made.carry(Batch(link, np.full((1, LINKS), float(r))), r, r) for r in range(rounds)]


@pytest.mark.parametrize("loss", [0.01, 0.3, 0.8])
def test_independent_loss_has_the_rate_asked_and_no_memory(loss):
    lost = np.isinf(delays(loss=loss))
    assert_mean(lost.mean(axis=1), loss)
    for one, other in ((lost[:, 1:], lost[:, :-1]), (lost[1:], lost[:-1])):
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 4 / np.sqrt(one.size)


@pytest.mark.parametrize(("loss", "burst"), [(0.1, 5), (0.3, 20), (0.4, 1.2)])
def test_burst_loss_has_the_rate_and_the_burst_length_asked(loss, burst):
    lost = np.isinf(delays(loss=loss, burst=burst))
    assert_mean(lost.mean(axis=1), loss)
    ends = (lost[:, :-1] & ~lost[:, 1:]).sum(axis=1)
    assert_mean(ends / MESSAGES, loss / burst)


def test_a_burst_too_short_for_the_loss_keeps_the_loss():
    assert_mean(np.isinf(delays(loss=0.8, burst=2)).mean(axis=1), 0.8)
    assert np.isinf(delays(loss=1, burst=2)).all()


@pytest.mark.parametrize(
    ("distribution", "law"),
    [
        ("uniform", stats.uniform(20, 2)),
        ("normal", stats.norm(20, 2)),
        ("exponential", stats.expon(20, 2)),
        ("pareto", stats.lomax(1.5, 20, 1)),
    ],
)
def test_delays_follow_their_distribution(distribution, law):
    sample = delays(latency_ticks=20, jitter_ticks=2, distribution=distribution)
    assert stats.kstest(sample.ravel(), law.cdf).pvalue > 1e-3


def test_whole_tick_jitter_is_uniform_on_the_whole_numbers():
    values, counts = np.unique(delays(whole=True, jitter_ticks=3), return_counts=True)
    assert values.tolist() == [0, 1, 2, 3]
    assert stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize(("latency", "jitter"), [(0.4, 0), (0, 0.1), (1.3, 2.5)])
def test_whole_ticks_keep_the_mean_delay(latency, jitter):
    sample = delays(whole=True, latency_ticks=latency, jitter_ticks=jitter)
    assert (sample % 1 == 0).all()
    assert_mean(sample.mean(axis=1), latency + jitter / 2)


def test_extra_loss_adds_to_a_links_own():
    extra = np.where(np.arange(LINKS) < 50, 0.5, 0.0)
    lost = np.isinf(delays(loss=0.2, extra_loss=extra)).mean(axis=1)
    assert_mean(lost[:50], 1 - 0.8 * 0.5)
    assert_mean(lost[50:], 0.2)


def test_each_link_replays_a_trace_from_its_own_place():
    trace = [1.0, 2.0, np.inf, 4.0, 5.0]
    replayed = delays(trace_ticks=trace)[:, :5].tolist()
    rotations = [trace[k:] + trace[:k] for k in range(5)]
    assert {rotations.index(row) for row in replayed} == set(range(5))


@pytest.mark.parametrize("burst", [0, 6, 1.1])
def test_a_fate_depends_on_the_seed_link_and_number_alone(burst):
    settings = {"loss": 0.3, "burst": burst, "jitter_ticks": 2}
    expected = delays(**settings).ravel()
    piecemeal = emulator(**settings)
    for some in np.split(np.random.default_rng(0).permutation(len(LINK))[:3000], 100):
        assert (piecemeal.fates(LINK[some], SEQUENCE[some])[0] == expected[some]).all()
    assert (delays(seed=2, **settings).ravel() != expected).any()


def test_messages_come_out_when_due_and_all_are_accounted_for():
    passages = stream(emulator(whole=True, latency_ticks=3, loss=0.2, duplicate=0.1), 200)
    for round_, passage in enumerate(passages):
        assert (passage.batch.table[0] == round_ - 3).all()
        assert len(passage.batch.link) == passage.delivered + passage.duplicated
    delivered, duplicated = np.sum([(p.delivered, p.duplicated) for p in passages], axis=0)
    assert delivered + sum(p.dropped for p in passages[:-3]) == 197 * LINKS
    assert stats.binomtest(int(duplicated), int(delivered), 0.1).pvalue > 1e-3


def test_the_share_asked_is_overtaken():
    passages = stream(emulator(whole=True, reorder=0.2), 200)
    late = np.concatenate([r - p.batch.table[0] for r, p in enumerate(passages)][10:])
    assert set(late) == {0, 2, 3, 4}
    assert stats.binomtest(int((late > 0).sum()), len(late), 0.2).pvalue > 1e-3


def test_a_restarted_receiver_loses_what_waited_on_its_links_and_counts_it_once():
    made, reborn = emulator(whole=True, latency_ticks=3, duplicate=1), np.arange(LINKS) < 30
    stream(made, 2)
    made.forget(reborn)
    nothing = Batch(np.zeros(0, dtype=int), np.zeros((1, 0)))
    passages = [made.carry(nothing, r, r) for r in range(2, 6)]
    assert [p[1:] for p in passages] == [(0, 60, 0), (70, 0, 70), (70, 0, 70), (0, 0, 0)]
    assert not any(reborn[p.batch.link].any() for p in passages)


@pytest.mark.parametrize("profile", [{"duplicate": 0.3}, {"rto_ticks": 4}, {"rto_ticks": 2000}])
def test_a_sink_is_shown_the_end_of_every_message(profile):
    made = emulator(whole=True, loss=0.2, latency_ticks=3, **profile)
    seen = {stage: Counter() for stage in Stage}
    made.sink = lambda stage, batch: seen[stage].update(
        zip(batch.link, *batch.table[:1], strict=False)
    )
    passages = stream(made, 10)
    made.forget(np.arange(LINKS) < 30)
    nothing = Batch(np.zeros(0, dtype=int), np.zeros((1, 0)))
    passages += [made.carry(nothing, r, r) for r in (20, 1500)]
    entered, copied, dropped, released, forgotten = seen.values()
    assert len(entered) == 10 * LINKS
    assert entered == dropped + forgotten + Counter(set(released))
    assert released - Counter(set(released)) == copied - forgotten
    assert {link for link, _ in forgotten} <= set(range(30))
    assert forgotten.total() + dropped.total() == sum(one.dropped for one in passages)


def test_what_waits_still_comes_when_the_network_turns_clean():
    made = emulator(whole=True, latency_ticks=2)
    stream(made, 1)
    made.configure([Profile()], None, None, None)
    assert [p.delivered for p in stream(made, 4)] == [LINKS, LINKS, 2 * LINKS, LINKS]


def test_a_cut_link_loses_everything_and_the_others_nothing():
    made = emulator()
    made.configure([Profile()], None, None, np.arange(LINKS) % 4 == 0)
    (passage,) = stream(made, 1)
    assert passage.batch.link.tolist() == [k for k in range(LINKS) if k % 4]
    assert passage[1:] == (75, 25, 0)


def test_a_duplicate_has_a_delay_of_its_own_and_needs_its_original():
    delay, again = emulator(loss=0.3, jitter_ticks=2, duplicate=0.5).fates(LINK, SEQUENCE)
    copied = again < np.inf
    assert (delay[copied] < np.inf).all()
    assert abs(np.corrcoef(delay[copied], again[copied])[0, 1]) < 4 / np.sqrt(copied.sum())


def test_a_duplicate_that_a_trace_would_lose_comes_with_its_original():
    delay, again = emulator(trace_ticks=[1, np.inf, np.inf], duplicate=1).fates(LINK, SEQUENCE)
    assert (delay == again).all()


def test_no_delay_is_negative_or_beyond_a_thousand_ticks():
    sample = delays(jitter_ticks=900, distribution="normal")
    assert (sample.min(), sample.max()) == (0, 1000)


def test_a_change_of_loss_gives_the_bursts_of_a_link_that_always_had_it():
    made = emulator(loss=0.1, burst=30)
    stream(made, 5)
    for profile in ({"loss": 0.6, "burst": 30}, {"loss": 0.6, "burst": 9}):
        made.configure([Profile(**profile)], None, None, None)
        asked = (np.arange(LINKS), np.full(LINKS, 5))
        assert (made.fates(*asked)[0] == emulator(**profile).fates(*asked)[0]).all()


@pytest.mark.parametrize("burst", [6, 1.1])
def test_bursts_are_the_same_message_by_message_as_all_at_once(burst):
    passages = stream(emulator(loss=0.4, burst=burst), 30)
    kept = np.isfinite(delays(loss=0.4, burst=burst))
    assert [p.batch.link.tolist() for p in passages] == [
        k.nonzero()[0].tolist() for k in kept.T[:30]
    ]


def test_two_restarts_in_one_tick_both_count_what_they_lost():
    made = emulator(whole=True, latency_ticks=3)
    stream(made, 1)
    for link in (4, 7):
        made.forget(np.arange(LINKS) == link)
    assert stream(made, 1)[0].dropped == 2


def test_a_new_emulator_passes_everything_at_once():
    assert stream(Emulator(keys_of(1, np.arange(LINKS)), True), 1)[0][1:] == (LINKS, 0, 0)


@pytest.mark.parametrize("burst", [6, 1.1])
def test_a_burst_does_not_depend_on_which_message_came_before(burst):
    before, after = np.divmod(np.arange(36 * 30) % 36, 6)
    link = np.arange(len(after))
    made, fresh = (Emulator(keys_of(1, link), True) for _ in range(2))
    for one in (made, fresh):
        one.configure([Profile(loss=0.4, burst=burst)], None, None, None)
    made.fates(link, before)
    assert (made.fates(link, after)[0] == fresh.fates(link, after)[0]).all()
