"""PettingZoo's and Gymnasium's own checks, and what an agent may know."""

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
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


@pytest.mark.slow
def test_a_bandit_learns_its_equilibrium_price_while_the_others_hold_theirs():
    market = bm.generate(20, 5, seed=0)
    price, _ = learnt_price(market, others_hold=True)
    assert price == pytest.approx(bm.solve(market).prices[0], 0.05)
