"""A scenario's true channels, written out as a series that `channels` takes back."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bandmarket.arrays import Floats
from bandmarket.errors import InputError
from nodes.code import code_in_use
from orchestrator.inputs.series import write_slices
from orchestrator.scenario import Scenario, changed, load_scenario
from orchestrator.scenario.units import seconds
from orchestrator.timing import DEFAULT_TICK
from orchestrator.world.world import World


def record_channels(
    out: Path | str, scenario: Scenario | Path | str | None = None, **flags: Any
) -> Path:
    """Write a scenario's channels to a file, as a series. No rule is played.

    The series runs from round 0 to the last in which they move, or to `max_rounds` if that is
    sooner.

    Args:
        out: The .npy file, which must not exist yet.
        scenario: A scenario or its file, over which the settings are laid.
        **flags: The settings, as for `run`.
    """
    path = Path(out)
    if isinstance(scenario, Scenario):
        scenario = changed(scenario, **flags)
    else:
        scenario = load_scenario(scenario, **flags)
    with code_in_use(scenario.code):
        world = World(scenario, scenario.build(), seconds(scenario.tick or DEFAULT_TICK))
        last = min(world.moves_until, scenario.max_rounds or np.inf)
        if last == np.inf:
            raise InputError("these channels move for ever; give motion_until or max_rounds")

        def tables() -> Iterator[Floats]:
            for round_ in range(int(last) + 1):
                if round_:
                    world.advance()
                yield world.links.dense(world.standing.channel)

        try:
            file = path.open("xb")
        except OSError as error:
            raise InputError(f"cannot make the new file {path}: {error.strerror}") from None
        try:
            with file:
                shape = int(last) + 1, int(world.links.users), int(world.links.providers)
                write_slices(file, tables(), shape, np.float64)
        except BaseException:
            path.unlink()
            raise
    return path
