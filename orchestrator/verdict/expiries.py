"""Leases that ran out on a peer that was still trading, and whether more are to be expected."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from bandmarket.arrays import Bools, Floats
from bandmarket.errors import Caution
from nodes.brief import ROLES, Role
from nodes.players.leases import DOUBT, FADED, LONGEST_LEASE, MEMORY, SAFETY, SHORTEST_LEASE
from orchestrator.scenario.schema import MOST_LEASE, SHORTEST_HOLD, Scenario
from orchestrator.verdict.reading import Reading
from orchestrator.world import Standing

HORIZON = 2_000  # rounds past the end of a run for which false expiries are forecast
LIKELY, POSSIBLE, UNLIKELY = 0.05, 0.02, 0.001  # levels of the false expiries so expected
BURSTS_TO_LEARN = 10  # a hold lasts until every receiver should have met this many bursts of loss
LONGEST_LEARNING = 5_000  # the most rounds for which a hold waits for receivers to meet bursts
REPEATS = 3  # this many false expiries in a run's second half show that learning has not helped


class Expiries:
    """`count` leaves out a peer that was absent, paused, cut off, out of range or not buying."""

    def __init__(self, scenario: Scenario, ticks_a_round: float) -> None:
        self._lease = None if scenario.lease == "auto" else scenario.lease
        self._ticks_a_round = ticks_a_round  # at the least
        self._even_clocks = self._ticks_a_round == 1 and scenario.whole_ticks
        self.count = 0
        self._latest: deque[int] = deque(maxlen=1 if self._lease else REPEATS)

    def observe(self, reading: Reading) -> None:
        before = self.count
        for role, links in reading.expired.items():
            false = reading.standing.reaches(role)[links]
            if role == "provider":
                false &= reading.snapshot.demand[links] > 0
            self.count += int(np.count_nonzero(false))
        if self.count > before:
            self._latest.append(reading.round)

    def least_hold(self, first: Reading, last_change: int) -> int:
        """For a streak that begins here: the rounds in which a lease is still likely to end it.

        Where an event has ended all traffic on a link, its last values stand for a whole lease.
        A learnt lease is too short for rare bursts until the receiver has met some.
        """
        sides = first.standing.conditions.values()
        if last_change and any(one.get("loss") == 1 for side in sides for one in side["profiles"]):
            return int((self._lease or LONGEST_LEASE) / self._ticks_a_round) + SHORTEST_HOLD
        learning = min(self._rounds_to_learn(first), LONGEST_LEARNING)
        return math.ceil(learning) - (first.round - last_change)

    def rounds_to_hear(self, standing: Standing) -> int:
        """Until every user has surely heard each provider whose prices can reach it, and moved."""
        conditions, reached = standing.conditions["user"], standing.reaches("user")
        kinds, extra, longest = conditions["profile_of"], conditions["extra_loss"], 0.0
        for kind, profile in enumerate(conditions["profiles"]):
            mine = reached if kinds is None else reached & (kinds == kind)
            if not (links := int(np.count_nonzero(mine))) or (loss := profile.get("loss", 0)) == 1:
                continue
            loss += 0.0 if extra is None else (1 - loss) * float(extra[mine].max())
            trace = profile.get("trace_ticks", ())
            lost: float = max(
                (len(list(run)) for gap, run in groupby(trace, math.isinf) if gap), default=0
            )
            if loss and (leave := _leaving(profile, min(loss, 1 - 1e-9))) < 1:
                lost += math.log(UNLIKELY / links) / math.log1p(-leave)
            delay = profile.get("latency_ticks", 0) + profile.get("jitter_ticks", 0)
            delay += max(filter(math.isfinite, trace), default=0) + profile.get("rto_ticks", 0)
            longest = max(longest, delay + (min(lost, LONGEST_LEARNING) + 2) / self._ticks_a_round)
        return math.ceil(longest)

    def warning(self, last: Reading, last_change: int) -> str | None:
        lease, (expected, enough) = self._lease, self._forecast(last, self._lease or LONGEST_LEASE)
        if expected >= LIKELY:
            cure = f"--lease {enough}" if enough <= MOST_LEASE else "a network that loses less"
            if lease and enough <= LONGEST_LEASE:
                cure = f"--lease auto, or {cure}"
            what = (
                f"the lease of {lease}" if lease else f"the longest learnt lease, {LONGEST_LEASE}"
            )
            return Caution(
                "short_lease",
                f"this network is often silent for longer than {what} ticks, so peers that are "
                f"alive will keep being dropped; use {cure}",
            )
        late = self._latest and self._latest[0] > (last.round + last_change) / 2
        if late and len(self._latest) == self._latest.maxlen:
            return Caution(
                "false_expiries",
                f"leases were still running out on peers that were alive in round "
                f"{self._latest[-1]}, and are likely to again; use "
                + ("--lease auto, or a longer one" if lease else f"--lease {2 * LONGEST_LEASE}"),
            )
        since = last.round - last_change + 1
        if 0 < since < self._rounds_to_learn(last):
            return Caution(
                "unlearnt_bursts",
                "the run was too short for the nodes to learn this network's bursts, so one may "
                f"yet outlast a lease; use a longer --hold, or --lease {min(enough, MOST_LEASE)}",
            )
        if not lease and since > 0 and self._outlasting(last, since) >= POSSIBLE:
            return Caution(
                "rare_bursts",
                "this network's long bursts are too rare for the nodes to have learnt them, so one "
                f"may yet outlast a lease; use --lease {min(enough, MOST_LEASE)}",
            )
        return None

    def _outlasting(self, last: Reading, rounds: int) -> float:
        """The bursts to expect that outlast a lease, if that has been learnt for `rounds`.

        It takes no account of what receivers go on to learn, and so errs about tenfold on the high
        side. `POSSIBLE` allows for that.
        """
        links, used = last.standing.links, last.snapshot.demand > 0
        ticks, expected = min(rounds, MEMORY) * self._ticks_a_round, 0.0
        for role in ROLES:
            # A user hears every provider in range, and a provider only its customers.
            receiver = links.user if role == "user" else links.provider
            speaks = last.standing.reaches(role) & (used | (role == "user"))
            for profile, loss, mine in _lossy_links(last, (role,)):
                if profile.get("burst") and 0 < loss < 1 and (leave := _leaving(profile, loss)) < 1:
                    heard = np.bincount(receiver, speaks & mine, receiver.max() + 1)
                    peers, counts = np.unique(heard[receiver[used & mine]], return_counts=True)
                    uneven = profile.get("jitter_ticks") or profile.get("reorder")
                    gaps = bool(uneven) or not self._even_clocks
                    risk = _chance_to_outlast(peers.astype(np.float64) * ticks, loss, leave, gaps)
                    expected += HORIZON * loss * leave * float(counts @ risk)
        return expected

    def _forecast(self, last: Reading, lease: int) -> tuple[float, int]:
        """The expiries to expect on the links in use, and a lease that makes them unlikely."""
        expected, enough = 0.0, 0
        used = last.snapshot.demand > 0
        for profile, loss, mine in _lossy_links(last):
            leave, links = _leaving(profile, loss), int(np.count_nonzero(used & mine))
            if 0 < loss < 1 and leave < 1:
                runs = HORIZON * links * loss * leave
                expected += runs * (1 - leave) ** lease
                enough = max(enough, math.ceil(math.log(UNLIKELY / runs) / math.log1p(-leave)))
            trace = profile.get("trace_ticks", ())
            gaps = [len(list(run)) for lost, run in groupby(trace, math.isinf) if lost]
            if gaps and max(gaps) < len(trace):
                expected += HORIZON * links * sum(gap > lease for gap in gaps) / len(trace)
                enough = max(enough, 2 * max(gaps))
        return expected, enough

    def _rounds_to_learn(self, reading: Reading) -> float:
        """Until the receiver with the fewest links has met enough bursts, if they can matter."""
        sides = reading.standing.conditions.values()
        if self._lease or not any("burst" in one for side in sides for one in side["profiles"]):
            return 0.0
        rates = [
            loss * _leaving(profile, loss)
            for profile, loss, _ in _lossy_links(reading)
            if profile.get("burst") and 0 < loss < 1
        ]
        if not rates or self._forecast(reading, SHORTEST_LEASE)[0] < UNLIKELY:
            return 0.0
        links, used = reading.standing.links, reading.snapshot.demand > 0
        heard = np.bincount(links.user)[links.user[used]], np.bincount(links.provider[used])
        fewest = min(int(count[count > 0].min()) for count in heard)
        return BURSTS_TO_LEARN / (min(rates) * fewest * self._ticks_a_round)


def _leaving(profile: dict[str, Any], loss: float) -> float:
    """The chance that a run of losses ends with the next message."""
    burst = profile.get("burst")
    return min(1 / burst, (1 - loss) / loss, 1.0) if burst and loss else 1 - loss


def _chance_to_outlast(messages: Floats, loss: float, leave: float, gaps: bool) -> Floats:
    """That the next burst outlasts the lease of a receiver that has been sent so many `messages`.

    It follows `Leases`, for each length that the longest burst so far may have had. With `gaps`,
    jitter or uneven clocks add about one silence of a tick for each message, which shortens the
    lease.
    """
    length = np.arange(LONGEST_LEASE / SAFETY + 1)
    bursts, longer = messages[:, None] * loss * leave, (1 - leave) ** length
    none_longer = np.exp(-bursts * longer)
    none_longer[:, -1] = 1.0
    longest = np.diff(none_longer, prepend=0.0)
    share = -np.diff(longer, prepend=1.0)  # of the bursts, by their length
    weight, weighted = (
        gaps * messages[:, None] + length**k + bursts * np.cumsum(share * length**k) for k in (3, 4)
    )
    mean = weighted / (weight + FADED)
    doubt = DOUBT * np.sqrt(np.minimum(mean**3 / (weight + FADED), 1.0))
    lease = SHORTEST_LEASE + SAFETY * mean * (1 + doubt)
    chance: Floats = np.sum(longest * (1 - leave) ** np.minimum(lease, LONGEST_LEASE), axis=1)
    return chance


def _lossy_links(
    last: Reading, roles: Sequence[Role] = ROLES
) -> list[tuple[dict[str, Any], float, Bools | bool]]:
    """Each profile that loses messages on links in use, its worst loss there, and all its links."""
    found, used = [], last.snapshot.demand > 0
    for role in roles:
        conditions = last.standing.conditions[role]
        kinds, extra = conditions["profile_of"], conditions["extra_loss"]
        for kind, profile in enumerate(conditions["profiles"]):
            loss = profile.get("loss", 0.0)
            lossy = loss or extra is not None or "trace_ticks" in profile
            if lossy and not profile.get("rto_ticks"):
                mine = True if kinds is None else kinds == kind
                if np.any(used & mine):
                    more = 0.0 if extra is None else float(extra[used & mine].max())
                    found.append((profile, loss + (1 - loss) * more, mine))
    return found
