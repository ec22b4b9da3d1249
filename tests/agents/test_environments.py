"""PettingZoo's and Gymnasium's own checks, and what an agent may know."""

from copy import deepcopy

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import SyncVectorEnv
from gymnasium.wrappers import FlattenObservation, RescaleAction
from pettingzoo.test import parallel_api_test, parallel_seed_test

import bandmarket as bm
from examples.learn_a_price import learnt_price

MARKET = bm.Market([[9, 1], [6, 5], [0, 8]])
CRASHES = [
    {"kind": "crash", "node": node, "at": 4, "duration": 9} for node in ("provider:0", "user:1")
]
CASES = {
    "clean": {"algorithm": "proximal"},
    "loss, a crash and motion": {"algorithm": "bids", "loss": 0.3, "speed": 9, "events": CRASHES},
    "one radio": {"algorithm": "attach", "latency": "2ticks", "speed": 9, "events": CRASHES},
    "traffic": {"algorithm": "proximal", "traffic": "files", "load": 30, "repeat": 3},
}
SMALL = {"users": 4, "providers": 2, "max_rounds": 25}


@pytest.mark.filterwarnings("ignore:reset has no options")
@pytest.mark.parametrize("case", CASES)
def test_pettingzoos_checks_pass(case):
    def made():
        return bm.parallel_env(agents=["provider:0", "user:0-1"], **SMALL, **CASES[case])

    parallel_api_test(made(), num_cycles=30)
    parallel_seed_test(made, num_cycles=30)


@pytest.mark.filterwarnings("ignore:.*(Box|spec)")  # a price has no bound
@pytest.mark.parametrize("agent", ["provider:0", "user:1"])
@pytest.mark.parametrize("case", CASES)
def test_gymnasiums_check_passes_and_every_observation_is_in_its_space(case, agent):
    env = bm.gym_env(agent=agent, **SMALL, **CASES[case])
    check_env(env)
    env.reset(seed=0)
    over = False
    while not over:
        observation, _, ended, over, _ = env.step(env.action_space.sample())
        assert observation in env.observation_space and not ended
    with pytest.raises(bm.InputError, match="call reset"):
        env.step(env.action_space.sample())


def test_an_agent_sees_only_what_came_through_its_links_and_earns_what_was_delivered():
    flags = {"algorithm": "bids", "downlink": {"latency": "3ticks"}, "uplink": {"loss": 1}}
    env = bm.parallel_env(MARKET, agents=["provider:1", "user:2"], **flags)
    env.reset()
    for round_ in range(1, 9):
        seen, rewards, *_, info = env.step({"provider:1": [10.0 + round_], "user:2": [0, 0.5]})
        assert not seen["provider:1"]["demands"].any() and set(rewards.values()) == {0}
    assert seen["user:2"]["prices"].tolist() == [0, 10 + 8 - 4] and info["user:2"] == {"round": 8}


def test_a_reward_is_the_ledgers_over_the_rounds_of_the_action():
    flags = {"repeat": 4, "equilibrium": True, "max_rounds": 6}
    env = bm.parallel_env(bm.Market([[4]]), agents=["provider:0", "user:0"], **flags)
    env.reset()
    for rounds in (4, 2):
        _, rewards, _, over, info = env.step({"provider:0": 1.0, "user:0": [0.5]})
        assert rewards == pytest.approx(
            {"provider:0": rounds / 2, "user:0": rounds * (np.log(3) - 0.5)}
        )
    assert all(over.values()) and info["user:0"]["errors"]["price"] == pytest.approx(1 / 0.8 - 1)


def test_a_handset_with_one_radio_chooses_its_provider_and_still_hears_the_others():
    env = bm.gym_env(MARKET, agent="user:0", algorithm="attach", repeat=20)
    env.reset()
    for action, buys in ((1, [False, True]), (2, [False, False]), (0, [True, False])):
        seen = env.step(action)[0]
        assert (seen["demands"] > 0).tolist() == buys and seen["heard"].all()


@pytest.mark.parametrize("bad", [[-1.0], [np.inf], [1.0, 2.0], None])
def test_a_bad_action_names_the_agent_and_leaves_the_episode_as_it_was(bad):
    envs = [bm.gym_env(MARKET, agent="provider:1", algorithm="bids", loss=0.3) for _ in range(2)]
    for env in envs:
        env.reset()
    with pytest.raises(bm.InputError, match="provider:1"):
        envs[0].step(bad)
    np.testing.assert_equal(*([env.step([1.0]) for _ in range(5)] for env in envs))


def test_seeds_draw_the_episodes_and_the_first_has_the_scenarios():
    env = bm.gym_env(agent="user:0", seed=7)
    first, second, again = (env.reset(seed=seed)[0]["channels"] for seed in (None, None, 7))
    assert first.tolist() == again.tolist() == bm.generate(20, 5, seed=7).channels[0].tolist()
    assert first.tolist() != second.tolist()


COPIED = CASES | {
    "a rule in a module": {"algorithm": "examples.my_rule:Haggle", "jitter": "3ticks"},
    "reliable links": {"algorithm": "proximal", "loss": 0.3, "reliable": True, "deadband": 0.01},
    "bursts and fading": {"algorithm": "guarded", "loss": 0.3, "burst": 3, "coherence": "1s"},
    "3GPP": {"algorithm": "attach", "radio": "umi", "speed": 9, "interference": True, "average": 3},
    "two rules": {
        "algorithm": "proximal",
        "overrides": [{"node": "user:2", "algorithm": "guarded"}],
    },
}


@pytest.mark.parametrize("case", COPIED)
def test_a_copy_in_mid_episode_goes_on_as_the_original_does(case):
    env = bm.parallel_env(agents=["provider:0", "user:1"], **SMALL, **COPIED[case])
    env.reset()
    for agent in env.agents:
        env.action_space(agent).seed(0)
    first, *rest = [{k: env.action_space(k).sample() for k in env.agents} for _ in range(9)]
    env.step(first)
    np.testing.assert_equal(*([one.step(act) for act in rest] for one in (deepcopy(env), env)))


def test_wrapped_environments_step_side_by_side_as_each_does_alone():
    def made():
        env = bm.gym_env(agent="provider:0", highest_action=4, loss=0.2, **SMALL)
        return RescaleAction(FlattenObservation(env), np.zeros(1), np.ones(1))

    both, alone = SyncVectorEnv([made, made]), bm.gym_env(agent="provider:0", loss=0.2, **SMALL)
    both.reset(seed=4), alone.reset(seed=5)
    ours, theirs = zip(
        *((both.step(np.full((2, 1), 0.125))[1][1], alone.step([0.5])[1]) for _ in range(20)),
        strict=True,
    )
    assert ours == theirs and any(ours)


def test_a_reward_of_minus_infinity_is_warned_of_unless_a_number_stands_for_it():
    market = bm.Market([[4]], utility=bm.Utility.of("alpha-fair", alpha=1))
    plain, told = (
        bm.gym_env(market, agent="user:0", repeat=3, unserved_reward=one) for one in (None, -10)
    )
    plain.reset(), told.reset()
    with pytest.warns(RuntimeWarning, match="user:0 got nothing"):
        assert plain.step([0])[1] == -np.inf
    assert told.step([0])[1] == -30 and told.step([1e-9])[1] < -30, "and it is no floor"


def test_warnings_about_the_input_reach_the_caller():
    with pytest.warns(UserWarning, match="UMa"):
        bm.gym_env(agent="user:0", radio="uma", area=50_000)


def test_a_rule_that_gives_no_number_ends_the_episode_before_any_reward():
    class Broken(bm.rules.Proximal):
        def answer_demands(self, providers, demands, state):
            state.value = state.value * np.nan

    env = bm.gym_env(MARKET, agent="user:0", algorithm=Broken)
    env.reset()
    with pytest.raises(bm.RuleError, match="in round 1"):
        env.step([1, 1])


@pytest.mark.parametrize(
    "flags",
    [{"record": "user:0"}, {"timeout": "1s"}, {"highest_action": 0}, {"unserved_reward": "-1"}],
)
def test_a_setting_that_an_episode_cannot_honour_is_refused(flags):
    with pytest.raises(bm.InputError, match=next(iter(flags))):
        bm.gym_env(agent="user:0", **flags)


@pytest.mark.slow
def test_a_bandit_learns_its_equilibrium_price_while_the_others_hold_theirs():
    market = bm.generate(20, 5, seed=0)
    price, _ = learnt_price(market, others_hold=True)
    assert price == pytest.approx(bm.solve(market).prices[0], 0.05)
