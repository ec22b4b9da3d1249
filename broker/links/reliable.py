"""A reliable link: a loss stalls it, with all that follows, until a retransmission gets through.

This is Linux's TCP under a thin stream, on the two hops to and from the broker. A message is two
packets, one a hop, so any two packets pass with the probability that a message does.

- Try 0 is RACK's: the next message shows the gap, and the lost one is sent again after a tick and
  a hop's round trip.
- Otherwise the timer must fire, counted from that next message. A tail loss probe for a lone
  segment waits as long. Each failure doubles the wait.

On a duplex connection acknowledgements ride on the other direction's messages, and a try takes two
packets. On a one-way connection each travels alone, and a lost one closes the small congestion
window: try 0 takes four packets, and each later one three. The counts are fitted to real loss.

A try meets the loss that a message sent at that moment would meet, so it follows bursts, traces
and changes of the settings.
"""

from collections.abc import Callable

import numpy as np

from broker.links.delay import LONGEST_TICKS
from broker.links.draws import Bools, Draw, Floats, Ints, Keys, uniform
from broker.links.profile import LinkSettings, Setting, on
from broker.links.queue import Batch, DelayQueue

LEAST_RTO_S = 0.2  # Linux's TCP_RTO_MIN, which it adds to the round trip
DOUBLINGS = 5  # to 6.4 s: the testbed replaces a connection that is stalled for longer


class Stalls:
    """`lost(link, sequence)` says which messages the path loses."""

    def __init__(self, keys: Keys, whole: bool, lost: Callable[[Ints, Ints], Bools]) -> None:
        self.held, self._keys, self._whole, self._lost = DelayQueue(), keys, whole, lost
        # When each link's stall began and when its next try is, or inf where it has none.
        self._start, self._next = np.full((2, len(keys)), np.inf)
        # When each link's retransmission timer last fired, and its first timeout.
        self._timer, self._rto = np.zeros((2, len(keys)))
        # The sequence number of the message that stalled each link, and the number of its next try.
        self._first, self._tries = np.zeros((2, len(keys)), dtype=np.int64)
        self._last_due = np.full(len(keys), -np.inf)

    @property
    def next_try(self) -> float:
        """When the first retransmission is due, or inf."""
        return float(self._next.min(initial=np.inf)) if self.held.waiting else np.inf

    def select(self, links: Ints, number: Ints) -> None:
        self.held.renumber(number)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(self, name, value[links])

    def forget(self, links: Bools) -> Batch:
        """End these links' connections. Returns the messages that are lost by it."""
        self._start[links], self._next[links], self._last_due[links] = np.inf, np.inf, -np.inf
        return self.held.remove(links)

    def hold(
        self, settings: LinkSettings, arrivals: Batch, arrived: Floats
    ) -> tuple[Batch, Floats]:
        """Keep what is lost, or behind a loss. Returns the rest, with their times."""
        link, sequence = arrivals.link, arrivals.table[0].astype(np.int64)
        reliable = on(settings.rto, link) != 0
        stalls = self._lost(link, sequence) & reliable & (self._start[link] == np.inf)
        if (first := stalls.nonzero()[0]).size:
            first = first[np.unique(link[first], return_index=True)[1]]
            self._begin(settings, link[first], sequence[first], arrived[first])
        behind = (arrived >= self._start[link]) & reliable
        if not np.count_nonzero(behind):
            return arrivals, arrived
        self.held.put(arrivals.take(behind), arrived[behind], copies=False)
        return arrivals.take(~behind), arrived[~behind]

    def retry(
        self, settings: LinkSettings, loss: Setting, now: float
    ) -> tuple[Batch, Floats, Batch | None]:
        """Make the tries that are due. Returns what they free, when, and what is lost, if any.

        A connection that has stalled for `LONGEST_TICKS` is given up, with what it holds.
        """
        freed_at = np.full(len(self._keys), np.inf)
        while (link := (self._next <= now).nonzero()[0]).size:
            tries, first = self._tries[link], self._first[link]
            waited = np.ceil(self._next[link] - self._start[link]).astype(np.int64)
            ahead = np.where(tries == 0, 1, np.maximum(waited, tries + 1))
            # Further packets.
            further = np.where(tries == 0, 2, 1) * (1 - on(settings.duplex, link))
            chance = (1 - on(loss, link)) ** (further / 2)
            acknowledged = uniform(self._keys[link], Draw.REPEAT, first + ahead) < chance
            through = ~self._lost(link, first + ahead) & acknowledged
            done, link = link[through], link[~through]
            freed_at[done] = self._next[done]
            self._start[done] = self._next[done] = np.inf
            self._next[link] = self._timeout(link)
        batch, arrived = self.held.take(freed_at < np.inf)
        stuck = self._start <= now - LONGEST_TICKS
        given_up = self.forget(stuck) if np.count_nonzero(stuck) else None
        return batch, np.maximum(arrived, freed_at[batch.link]), given_up

    def keep_order(self, settings: LinkSettings, link: Ints, due: Floats) -> None:
        """Put off `due`, so that no message on a reliable link overtakes an earlier one."""
        some = ((on(settings.rto, link) != 0) & (due < np.inf)).nonzero()[0]
        some = some[np.argsort(link[some], kind="stable")]
        link, step = link[some], 1
        latest = np.maximum(due[some], self._last_due[link])
        while np.count_nonzero(same := link[step:] == link[:-step]):  # a running maximum by link
            latest[step:] = np.maximum(latest[step:], np.where(same, latest[:-step], -np.inf))
            step *= 2
        due[some] = latest
        np.maximum.at(self._last_due, link, latest)

    def _begin(self, settings: LinkSettings, link: Ints, sequence: Ints, start: Floats) -> None:
        round_trip = on(settings.latency, link)  # of one hop: there and back on half the path
        self._start[link], self._first[link], self._tries[link] = start, sequence, 0
        self._rto[link] = on(settings.rto, link) + round_trip
        if self._whole:  # tries then fall on whole ticks, and keep their mean
            start = start - uniform(self._keys[link], Draw.RETRY, sequence)
        slow = 1 + round_trip >= self._rto[link]  # the timer comes before the next message
        self._timer[link], self._next[link] = start + ~slow, start + 1 + round_trip
        self._next[link[slow]] = self._timeout(link[slow])

    def _timeout(self, link: Ints) -> Floats:
        """Count one more try, and give its time."""
        self._tries[link] += 1
        self._timer[link] += self._rto[link] * 2.0 ** np.minimum(self._tries[link] - 1, DOUBLINGS)
        return self._timer[link]
