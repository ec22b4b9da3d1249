"""The programs that `--node SEAT=COMMAND` puts in a run's seats."""

import shlex
import shutil
from collections.abc import Collection, Iterable

from bandmarket.errors import InputError
from nodes.control import Message
from orchestrator.live.abilities import listed
from orchestrator.live.offences import flaw
from orchestrator.world import Seat

Programs = dict[str, list[str]]  # the words of each command, by the name of its seat


def programs_of(entries: Iterable[str], seats: list[Seat]) -> Programs:
    """Reads `entries` of the form SEAT=COMMAND, for a run with these `seats`. No shell is used."""
    programs: Programs = {}
    names = [seat.name for seat in seats]
    for entry in entries:
        seat, _, command = (part.strip() for part in entry.partition("="))
        try:
            words = shlex.split(command)
        except ValueError as error:
            raise InputError(f"--node {entry!r} cannot be read: {str(error).lower()}") from None
        if not words or "\0" in command:
            raise InputError(
                f"--node is {entry!r}; expected SEAT=COMMAND, such as user:0=./handset"
            )
        if seat not in names:
            raise InputError(f"--node names {seat!r}; expected one of the seats {listed(names)}")
        if seat in programs:
            raise InputError(f"--node names {seat} twice; expected one command for a seat")
        if shutil.which(words[0]) is None:
            raise InputError(
                f"--node {seat}: {words[0]!r} is not a program that can be run from here. The "
                "command is not given to a shell; for one, write sh -c '…'"
            )
        programs[seat] = words
    return programs


def misplaced(hello: Message, seats: Collection[Seat]) -> str | None:
    """The flaw in a program's `hello` that does not ask for one of the programs' `seats`."""
    role, index = hello["role"], hello.get("index")
    own = [seat.nodes for seat in seats if seat.role == role]
    if not own:
        return flaw("role", role, f"{next(iter(seats)).role!r}, as in BANDMARKET_ROLE")
    if index is None and len(own) == 1:
        return None
    if index is None or not any(nodes.start <= index < nodes.stop for nodes in own):
        starts = " or ".join(str(nodes.start) for nodes in own[:10])
        return flaw("index", index, f"{starts}, as in BANDMARKET_INDEX")
    return None
