"""Deals a sweep's trials out to its workers, keeping together the runs that share a course."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import chain
from pathlib import Path

from bandmarket.errors import InputError
from orchestrator.scenario import Scenario, load_scenario
from orchestrator.sweep.trial import Trial
from orchestrator.workers import Workers
from orchestrator.workers.belongings import relocated
from orchestrator.world.course import course_key, moves

# A handful of runs gain little from a stack, and more from going to whichever worker is free.
FEWEST_STACKED, MOST_STACKED = 8, 2_000


def batches_of(
    trials: Sequence[Trial], workers: Workers, files: Mapping[str, Path]
) -> list[Sequence[Trial]]:
    """`trials`, all live or all simulated, in batches for `workers`. `files` has their inputs.

    Runs that share a course are parted only if a worker would otherwise have nothing to do.
    """
    if not trials or trials[0].live:
        return workers.batches(trials, 1)
    groups = _by_course(trials, files)
    if not workers.size <= len(groups) < len(trials):
        return workers.batches(trials, 1 if len(trials) < FEWEST_STACKED else MOST_STACKED)
    most = max(MOST_STACKED // max(map(len, groups)), 1)
    return [list(chain.from_iterable(some)) for some in workers.batches(groups, most)]


def _by_course(trials: Sequence[Trial], files: Mapping[str, Path]) -> list[list[Trial]]:
    """No groups where nothing moves. The first trial stands for all in that."""

    def scenario_of(trial: Trial) -> Scenario:
        return load_scenario(**relocated(trial.settings, files))

    try:
        first = scenario_of(trials[0])
        if not (first.moving or moves(first, first.build())):
            return []
        variants = {trial.variant: trial for trial in trials}
        keys = {variant: course_key(scenario_of(one)) for variant, one in variants.items()}
    except InputError:  # each run will say so itself
        return []
    groups: dict[Hashable, list[Trial]] = {}
    for trial in trials:
        groups.setdefault((trial.seed, keys[trial.variant]), []).append(trial)
    return list(groups.values())
