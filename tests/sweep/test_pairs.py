"""Paired differences: their intervals by simulation, and their rows from journals made by hand."""

from math import inf

import numpy as np
import pytest
from scipy import stats

from bandmarket.errors import InputError
from orchestrator.sweep import leaders
from orchestrator.sweep.pairs import compare
from orchestrator.sweep.planning import shown_as
from orchestrator.sweep.record import Record
from orchestrator.sweep.statistics import mean_interval, sign_test
from tests.sweep.cases import found, planned, verdict

SAMPLES = 2_000
CHANCE = 3 * (0.95 * 0.05 / SAMPLES) ** 0.5  # three standard errors of a coverage
DIFFERENCES = {
    "normal": stats.norm(3, 2),
    "exponential": stats.expon(),
    "lognormal": stats.lognorm(1),  # a skewness of 6
    "skewed to the left": stats.loggamma(0.3),
    "whole rounds": stats.nbinom(2, 0.2),
}


def coverage(truth, intervals):
    return np.mean([low <= truth <= high for low, high in intervals])


@pytest.mark.parametrize("seeds", [10, 20])
@pytest.mark.parametrize("shape", DIFFERENCES)
def test_the_interval_covers_the_mean_difference_at_its_rate(shape, seeds):
    law = DIFFERENCES[shape]
    samples = law.rvs((SAMPLES, seeds), random_state=seeds).astype(float)
    assert 0.95 - CHANCE <= coverage(law.mean(), map(mean_interval, samples)) <= 0.99


def test_students_interval_alone_would_not_cover_skewed_differences():
    samples = DIFFERENCES["lognormal"].rvs((SAMPLES, 20), random_state=1)
    student = stats.ttest_1samp(samples, 0, axis=1).confidence_interval()
    assert coverage(DIFFERENCES["lognormal"].mean(), zip(*student, strict=True)) < 0.9


def runs_that_fail(random, shape, slower, failures):
    """Rounds of a variant and a baseline on the same markets. Hard markets fail more often."""
    hardness = random.lognormal(size=shape)
    rounds = [hardness * factor * random.lognormal(0, 0.5, shape) for factor in (slower, 1)]
    risks = [share * np.where(hardness > 1, 1.5, 0.5) for share in failures]
    return [np.where(random.random(shape) < p, inf, x) for x, p in zip(rounds, risks, strict=True)]


def test_with_failures_the_interval_covers_the_median_difference_at_its_rate():
    random = np.random.default_rng(1)
    ours, theirs = runs_that_fail(random, 400_000, 1.5, (0.25, 0.1))
    with np.errstate(invalid="ignore"):
        truth = np.median(np.where(ours == theirs, 0, ours - theirs))
    sides = zip(*runs_that_fail(random, (SAMPLES, 20), 1.5, (0.25, 0.1)), strict=True)
    rows = [compare(*pair, more_is_better=False) for pair in sides]
    covered = coverage(truth, [(row["median_low"], row["median_high"]) for row in rows])
    assert 0.95 - CHANCE <= covered <= 0.99
    right, wrong = (np.mean([row["lead"] == side for row in rows]) for side in (-1, 1))
    assert wrong < 0.025 < right


def test_equals_that_sometimes_fail_show_a_leader_in_at_most_one_case_of_twenty():
    sides = runs_that_fail(np.random.default_rng(2), (SAMPLES, 20), 1, (0.03, 0.03))
    rows = [compare(*pair, more_is_better=False) for pair in zip(*sides, strict=True)]
    assert {row["judged_by"] for row in rows} == {"mean", "ranks"}
    assert np.mean([row["lead"] != 0 for row in rows]) <= 0.05


def test_the_statistics_are_scipys():
    even = np.array([-4.0, -1, 0, 1, 4]) + 7
    assert mean_interval(even) == pytest.approx(stats.ttest_1samp(even, 0).confidence_interval())
    for wins, losses in ((0, 6), (3, 2), (15, 5), (4, 4)):
        assert sign_test(wins, losses) == pytest.approx(stats.binomtest(wins, wins + losses).pvalue)


def sweep_of(proximal, bids, **choices):
    plan = planned({"algorithm": "proximal,bids"}, len(bids)).model_copy(update=choices)
    sides = {"proximal": proximal, "bids": bids}
    return found(plan, [verdict((k,), s, r) for k in sides for s, r in enumerate(sides[k], 1)])


def pair_of(findings, measure="rounds"):
    (row,) = (row for row in findings.pairs if row["measure"] == measure)
    return row


def test_pairing_finds_a_small_lead_among_markets_that_differ_widely():
    findings = sweep_of([10, 100, 1000, 50, 500], [8, 97, 996, 47, 497])
    row = pair_of(findings)
    assert (row["algorithm"], row["baseline"]) == ("bids", "algorithm=proximal")
    assert (row["difference"], row["wins"], row["losses"], row["leader"]) == (-3, 5, 0, "bids")
    assert list(leaders.sentences(findings)) == [
        "In rounds to converge, bids leads proximal by 3 (95% CI 2.12 to 3.88), "
        "and wins on 5 of 5 seeds."
    ]


def test_a_rule_is_not_flattered_by_the_runs_in_which_it_failed():
    findings = sweep_of([50] * 10 + [None], [9] + [None] * 10)
    row = pair_of(findings)
    assert [row[key] for key in ("wins", "losses", "ties", "failed")] == [1, 9, 1, 10]
    assert (row["difference"], row["low"], row["leader"]) == (None, None, "proximal")
    assert "sign test" in leaders.reading(findings)


@pytest.mark.parametrize("bids", [[12, 18, 33, 39], [9, 19, 29, 39], [9]])
def test_few_seeds_cannot_tell(bids):
    findings = sweep_of([10, 20, 30, 40][: len(bids)], bids)
    assert pair_of(findings)["leader"] is None
    assert "these seeds cannot tell" in next(leaders.sentences(findings))


def test_pairs_are_at_equal_values_of_the_other_settings_and_skip_runs_without_a_verdict():
    plan = planned({"loss": "0,0.3", "algorithm": "proximal,bids"}, 3)
    rounds = {("0", "proximal"): 10, ("0", "bids"): 11, ("0.3", "proximal"): 50}
    rounds["0.3", "bids"] = 30
    records = [verdict(v, seed, r + seed) for v, r in rounds.items() for seed in (1, 2, 3)]
    records[-1] = Record.failure(records[-1].key, "no port")

    def rows(baseline):
        pairs = found(shown_as(plan, baseline, None, None), records).pairs
        keys = ("loss", "algorithm", "difference", "pairs", "unpaired")
        return [[row[key] for key in keys] for row in pairs if row["measure"] == "rounds"]

    assert rows(None) == [[0, "bids", 1, 3, 0], [0.3, "bids", -20, 2, 1]]
    assert rows("loss=30%") == [[0, "proximal", -40, 3, 0], [0, "bids", -19, 2, 1]]
    with pytest.raises(InputError, match="expected one of proximal, bids"):
        rows("algorithm=admm")


@pytest.mark.parametrize(
    ("spans", "warned"),
    [([(9, 9), (30, 30)], False), ([(5, 90), (5, 90)], False), ([(5, 90), (5, 70)], True)],
)
def test_means_over_different_rounds_are_not_compared_in_silence(spans, warned):
    plan = planned({"algorithm": "proximal,bids"}, 1)
    runs = zip(plan.grid(), spans, strict=True)
    findings = found(plan, [verdict(v, 1, 9, first_round=a, last_round=b) for v, (a, b) in runs])
    assert ("unequal_spans" in findings.warning_codes) == warned


def test_seeds_that_change_nothing_are_one_pair():
    plan = planned({"algorithm": "proximal,bids"}, 30)
    records = [verdict(v, s, len(v[0]), sent=9) for v in plan.grid() for s in plan.seeds]
    row = pair_of(found(plan, records))
    assert (row["pairs"], row["difference"], row["low"], row["leader"]) == (1, -4, None, None)


def test_a_smaller_loss_does_not_win_with_more_rounds_at_minus_infinity():
    plan = planned({"algorithm": "proximal,bids"}, 1)
    lost = {"proximal": (9.0, 0), "bids": (1.0, 4)}
    records = [
        verdict((rule,), 1, 5, recovery_rounds=3, welfare_lost=sum_, unserved_rounds=count)
        for rule, (sum_, count) in lost.items()
    ]
    findings = found(plan, records)
    row = pair_of(findings, "welfare_lost")
    assert (row["wins"], row["losses"], row["difference"]) == (0, 1, None)
    assert "unserved_rounds" in findings.warning_codes
