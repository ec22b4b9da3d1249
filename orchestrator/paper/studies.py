"""What is measured, on which markets. Each study is a function of its arguments, and gives rows.

Market k of every point is `generate(users, providers, seed=k)`, from k = 1. No seed is left out,
except where Theorem 14 and the paper's example ask for undecided users.
"""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from itertools import count, islice, product

import numpy as np

from bandmarket import best_single, deviation_check, generate, round_to_single, solve
from bandmarket.radio.channels import from_positions
from orchestrator.paper.continuous import integrate
from orchestrator.paper.discrete import EPSILONS, PerfectMarkets, Rates, draws, stops
from orchestrator.paper.tables import Row
from orchestrator.verdict import errors_of

USERS, PROVIDERS = tuple(range(20, 101, 10)), (3, 5, 7, 9)
RATES = Rates()
OTHER_RATES = (Rates(0.005, 0.2), Rates(0.01, 0.1), Rates(0.02, 0.2), Rates(0.04, 0.05))
CHECKED_USERS = (20, 60, 100)
ROUNDED_USERS = (5, 10, 15, 20, 30, 40, 60, 80, 100)
ENUMERATED = (5, 3)
EXAMPLE_ROUNDS = 600
ALL_UNDECIDED, SMALL_AREA_M = (3, 5), 50.0
TOLERANCE, LATEST_TIME = 1e-3, 16_000
GOLDEN_RATIO = (1 + 5**0.5) / 2
BATCH = 100

Study = Callable[[], list[Row]]


def plan(runs: int) -> Iterator[tuple[str, Study]]:
    """Every piece of work and the table that it adds to, the longest first."""
    seeds = range(1, runs + 1)
    for seed in islice(filter(_all_undecided, count(1)), -(-runs // 10)):
        yield "all_undecided", partial(all_undecided, seed)
    for batch in (seeds[k : k + BATCH] for k in range(0, runs, BATCH)):
        for users, providers in product(USERS[::-1], PROVIDERS[::-1]):
            yield "rounds", partial(rounds, users, providers, batch, RATES)
        for users, rates in product(CHECKED_USERS, OTHER_RATES):
            yield "other_rates", partial(rounds, users, 5, batch, rates)
        for users in CHECKED_USERS:
            yield "deviations", partial(deviations, users, batch)
        for users in ROUNDED_USERS:
            yield "rounding", partial(rounding, users, batch)
    for seed in seeds[: -(-runs // 4)]:
        yield "enumeration", partial(enumeration, seed)
    for seed in seeds[: -(-runs // 10)]:
        yield "la_salle", partial(la_salle, seed)
    yield "channel_means", channel_means
    yield "example", example
    yield "evolution", evolution


def rounds(users: int, providers: int, seeds: range, rates: Rates) -> list[Row]:
    """Figs. 5 to 7: when the paper's rule stops, and how far from the equilibrium it then is."""
    equilibria = [solve(generate(users, providers, seed)) for seed in seeds]
    point = {"users": users, "providers": providers}
    means = {"demand_rate": rates.demand, "price_rate": rates.price}
    return [
        point
        | means
        | {"seed": seed, "undecided": len(equilibrium.undecided), "epsilon": epsilon}
        | asdict(stop[epsilon])
        for seed, equilibrium, stop in zip(
            seeds, equilibria, stops(equilibria, seeds, rates), strict=True
        )
        for epsilon in EPSILONS
    ]


def deviations(users: int, seeds: range) -> list[Row]:
    """Theorem 5: whether the certified social optimum is an equilibrium of the game."""
    rows = []
    for seed in seeds:
        optimum = solve(generate(users, 5, seed))
        found = deviation_check(optimum.market, optimum.prices, optimum.link_demand)
        gain = max(found.provider_gain.max(), found.user_gain.max())
        measured = {"holds": found.holds, "gain": gain, "gap": optimum.certificate.gap}
        rows.append({"users": users, "seed": seed} | measured)
    return rows


def rounding(users: int, seeds: range) -> list[Row]:
    """The open question: welfare and prices when each user keeps one of five providers."""
    rows = []
    for seed in seeds:
        optimum = solve(generate(users, 5, seed))
        single = round_to_single(optimum)
        measured = {
            "undecided": len(optimum.undecided),
            "welfare": optimum.welfare,
            "loss": max(single.loss, 0.0) / optimum.welfare,
            "price_shift": np.abs(single.rounded.prices / optimum.prices - 1).max(),
        }
        rows.append({"users": users, "providers": 5, "seed": seed} | measured)
    return rows


def enumeration(seed: int) -> list[Row]:
    """The rounding beside the best of all choices of one provider each."""
    optimum = solve(generate(*ENUMERATED, seed))
    loss, least = (way(optimum).loss / optimum.welfare for way in (round_to_single, best_single))
    return [{"seed": seed, "loss": loss, "least_loss": least}]


def la_salle(seed: int) -> list[Row]:
    """Lemma 7: V along the continuous-time system of a 20 × 5 market."""
    market = generate(20, 5, seed)
    of_links, of_providers = draws(market, seed)
    rates = RATES.around(RATES.demand, of_links), RATES.around(RATES.price, of_providers)
    orbit = integrate(market, *rates, np.arange(1601) / 4)
    values = orbit.la_salle(solve(market))
    return [{"seed": seed, "time": t, "V": v} for t, v in zip(orbit.times, values, strict=True)]


def _all_undecided(seed: int) -> bool:
    market = generate(*ALL_UNDECIDED, seed, area_m=SMALL_AREA_M)
    return len(solve(market).undecided) == market.users


def all_undecided(seed: int) -> list[Row]:
    """Theorem 14: every k^q is 1, and the k^p rise by the golden ratio, no power of it whole.

    Each row has the worst error over the last 100 units of time. The time doubles until that is
    within the tolerance.
    """
    market = generate(*ALL_UNDECIDED, seed, area_m=SMALL_AREA_M)
    equilibrium, orbit, end, rows = solve(market), None, 125, list[Row]()
    price_rates = np.array([0.1 * GOLDEN_RATIO**j for j in range(market.providers)])
    while end <= LATEST_TIME and not (rows and rows[-1]["error"] <= TOLERANCE):
        times = np.linspace(end - 100, end, 201)
        orbit = integrate(market, np.ones(len(market.links)), price_rates, times, orbit)
        states = zip(orbit.prices, orbit.demand, strict=True)
        error = np.max([errors_of(equilibrium, *state) for state in states])
        rows.append({"seed": seed, "time": end, "error": error})
        end *= 2
    return rows


def channel_means() -> list[Row]:
    """The mean of c over 200,000 fades, at the two distances that the paper quotes."""
    links, _ = from_positions(np.zeros((200_000, 2)), [[5, 0], [50, 0]], seed=1)
    means = links.sum_by_provider(links.channel) / links.users
    return [{"distance_m": d, "mean": mean} for d, mean in zip((5, 50), means, strict=True)]


def example_seed() -> int:
    """The first 20 × 5 market that has two undecided users, as the paper's example does."""
    return next(seed for seed in count(1) if len(solve(generate(20, 5, seed)).undecided) == 2)


def example() -> list[Row]:
    """Figs. 2 and 3: one 20 × 5 market at equilibrium, a row a link."""
    market = generate(20, 5, example_seed())
    equilibrium, links, radio = solve(market), market.links, market.radio
    assert radio is not None and radio.user_xy_m is not None and radio.provider_xy_m is not None
    columns = {
        "user": links.user,
        "provider": links.provider,
        "user_x": radio.user_xy_m[links.user, 0],
        "user_y": radio.user_xy_m[links.user, 1],
        "provider_x": radio.provider_xy_m[links.provider, 0],
        "provider_y": radio.provider_xy_m[links.provider, 1],
        "channel": links.channel,
        "demand": equilibrium.link_demand,
        "rate": equilibrium.link_demand * links.channel,
        "price": equilibrium.prices[links.provider],
    }
    return [{key: column[k].item() for key, column in columns.items()} for k in range(len(links))]


def evolution() -> list[Row]:
    """Fig. 4: each provider's demand and price in that market, round by round."""
    seed = example_seed()
    market = generate(20, 5, seed)
    stack, prices, rows = PerfectMarkets([market], [seed], RATES), solve(market).prices, []
    for played in range(EXAMPLE_ROUNDS + 1):
        for j, sold in enumerate(stack.demand[0].sum(axis=0)):
            now = {"demand": sold, "price": stack.prices[0, j], "equilibrium_price": prices[j]}
            rows.append({"round": played, "provider": j} | now)
        stack.step()
    return rows
