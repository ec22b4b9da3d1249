"""Which nodes and links a run records, and whether the record would be too large."""

from bandmarket.arrays import Bools
from bandmarket.errors import InputError
from orchestrator.scenario import Scenario
from orchestrator.world import World
from orchestrator.world.selection import Selection, select, touching

MOST_ROWS = 10_000_000  # about 630 MB


def recorded_nodes(world: World) -> Selection:
    """An entry of `record` may be a list with commas, unless it is a node's own name."""
    market = world.market
    own = {*(market.user_names or ()), *(market.provider_names or ())}
    entries = ([entry] if entry in own else entry.split(",") for entry in world.scenario.record)
    return select(market, [name for names in entries for name in names], "record")


def recorded_links(world: World) -> Bools | None:
    """(L,): those with a recorded node at either end. None if the run records nothing."""
    return touching(world.links, recorded_nodes(world)) if world.scenario.record else None


def check_size(world: World, rounds: int) -> None:
    """A link has a price and a demand in each of the `rounds`, and a node a row of the ledger."""
    chosen = recorded_nodes(world)
    nodes = sum(int(own.sum()) for own in chosen.values())
    links = int(touching(world.links, chosen).sum())
    if (each := 2 * links + nodes) * rounds > MOST_ROWS:
        shorter = f", or give --max-rounds {MOST_ROWS // each} or less" * (each <= MOST_ROWS)
        raise InputError(
            f"record would write up to {each * rounds:,} rows, for {links:,} links in {rounds:,} "
            f"rounds, and the limit is {MOST_ROWS:,}; name fewer nodes{shorter}"
        )


def refuse_record(scenario: Scenario, command: str) -> None:
    """For a `command` that plays many runs, and keeps the folder of none."""
    if scenario.record:
        raise InputError(
            f"record is for a single run, not for a {command}; leave it out, and play the run "
            "that you want to follow again with `bandmarket run --record`"
        )
