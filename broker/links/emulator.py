"""The inbound links of one receiver, or of many at once.

Messages go in as they arrive and come out when they are due. The emulator has no clock and reads
no message: a batch is columns of numbers, of which it needs the link and the sequence number.
What happens on a link depends on its own key, settings and messages, and on no other link.
"""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from broker.links.delay import common_delay, delays, replayed
from broker.links.draws import Bools, Draw, Floats, Ints, Keys, uniform
from broker.links.loss import Bursts
from broker.links.profile import LinkSettings, Profile, Setting, anywhere, on, subject_to
from broker.links.queue import Batch, DelayQueue
from broker.links.reliable import Stalls

_COPY = 1 << 40  # moves a duplicate's draws away from those of every real sequence number
_NO_LINKS = np.zeros(0, dtype=np.int64)


class Stage(Enum):
    """What a sink is told. A message that has entered is in time dropped, released or forgotten."""

    ENTERED = auto()
    COPIED = auto()  # it is to be released twice
    DROPPED = auto()
    RELEASED = auto()
    FORGOTTEN = auto()


class Passage(NamedTuple):
    """What came out, and how many messages were delivered, dropped and delivered again."""

    batch: Batch
    delivered: int
    dropped: int
    duplicated: int


class Emulator:
    """`keys` has one entry a link. With `whole`, every delay is a whole number of ticks.

    A `sink` is shown the messages at each stage, and must copy what it keeps.
    """

    sink: Callable[[Stage, Batch], None] | None = None

    def __init__(self, keys: Keys, whole: bool) -> None:
        self._keys, self._whole = keys, whole
        self._queue, self._forgotten = DelayQueue(), _NO_LINKS
        self._bursts: Bursts | None = None
        self._stalls: Stalls | None = None
        self._settings = LinkSettings([Profile()], None)
        # Of the last `carry`: the links out and which were copies; the links in and which were
        # kept; the links of messages that `forget` had lost.
        self._last: tuple[Ints, Bools | None, Ints, Bools | None, Ints]
        self._last = (_NO_LINKS, None, _NO_LINKS, None, _NO_LINKS)
        self.configure([Profile()], None, None, None)

    def configure(
        self,
        profiles: Sequence[Profile],
        profile_of: Ints | None,
        extra_loss: Floats | None,
        cut: Bools | None,
    ) -> None:
        """Set, for each link, its profile, a further loss probability, and whether it is cut."""
        if not self._settings.are(profiles, profile_of):
            self._settings = LinkSettings(profiles, profile_of)
        settings, self._extra_loss = self._settings, extra_loss
        self._cut = cut if cut is not None and cut.any() else None
        self._perfect = settings.clean and extra_loss is None and self._cut is None
        self._queues = settings.delays or anywhere(settings.duplicate)
        self._delay = None if anywhere(settings.duplicate) else common_delay(settings, self._whole)
        loss = settings.loss
        if extra_loss is not None:
            loss = loss + (1 - loss) * extra_loss
        self._loss = loss
        self._lone_loss: Setting = loss * (settings.burst == 0)
        self._burst_loss: Setting = 0.0
        if anywhere(settings.burst):
            self._burst_loss = loss * (settings.burst != 0)
            self._bursts = self._bursts or Bursts(self._keys)
            self._bursts.configure(*(np.full(len(self._keys), x) for x in (loss, settings.burst)))
        if self._stalls is None and anywhere(settings.rto):
            self._stalls = Stalls(self._keys, self._whole, self._lost_on_path)

    def select(self, links: Ints) -> None:
        """Keep only `links`, with their settings and messages: `links[k]` becomes link k."""
        number = np.full(len(self._keys), -1)
        number[links] = np.arange(len(links))
        self._keys = self._keys[links]
        self._queue.renumber(number)
        forgotten = number[self._forgotten]
        self._forgotten = forgotten[forgotten >= 0]
        if self._bursts is not None:
            self._bursts.select(links)
        if self._stalls is not None:
            self._stalls.select(links, number)
        profile_of, extra_loss, cut = self._settings.profile_of, self._extra_loss, self._cut
        self.configure(
            self._settings.profiles,
            None if profile_of is None else profile_of[links],
            None if extra_loss is None else extra_loss[links],
            None if cut is None else cut[links],
        )

    def carry(self, arrivals: Batch, arrived: Floats | float, now: float) -> Passage:
        """Take in `arrivals` and hand over all that is due by `now`. Times are in ticks."""
        if self.sink is None:
            return self._carry(arrivals, arrived, now)
        self.sink(Stage.ENTERED, arrivals)
        passage = self._carry(arrivals, arrived, now)
        self.sink(Stage.RELEASED, passage.batch)
        return passage

    def _carry(self, arrivals: Batch, arrived: Floats | float, now: float) -> Passage:
        if self._stalls is not None:
            arrivals, arrived = self._retransmit(self._stalls, arrivals, arrived, now)
        link, queue = arrivals.link, self._queue
        forgotten, self._forgotten = self._forgotten, _NO_LINKS
        if self._perfect and not queue.waiting:
            self._last = (link, None, link, None, forgotten)
            return Passage(arrivals, len(link), len(forgotten), 0)
        sequence, together = arrivals.table[0].astype(np.int64), None
        if self._delay is not None and not isinstance(arrived, np.ndarray):
            together, kept = arrived + self._delay, self._kept(link, sequence)
        else:
            delay, again = self.fates(link, sequence)
            kept = delay < np.inf
        dropped = len(link) - int(np.count_nonzero(kept)) + len(forgotten)
        if self.sink is not None:
            self.sink(Stage.DROPPED, arrivals.take(~kept))
        if not (self._queues or queue.waiting):
            out = arrivals.take(kept)
            self._last = (out.link, None, link, kept, forgotten)
            return Passage(out, len(out.link), dropped, 0)

        if together is not None:
            queue.put_convoy(arrivals.take(kept), together)
        else:
            due = arrived + delay
            if self._stalls is not None:
                self._stalls.keep_order(self._settings, link, due)
            queue.put(arrivals, due, copies=False)
            if again is not None and np.count_nonzero(copied := again < np.inf):
                queue.put(twice := arrivals.take(copied), (arrived + again)[copied], copies=True)
                if self.sink is not None:
                    self.sink(Stage.COPIED, twice)
        out, copy = queue.pop(now)
        self._last = (out.link, copy, link, kept, forgotten)
        copies = int(np.count_nonzero(copy))
        return Passage(
            out if len(out.link) else _none_of(arrivals), len(copy) - copies, dropped, copies
        )

    @property
    def next_due(self) -> float:
        """The time before which `carry` has nothing to hand over unless more arrives, or inf."""
        return min(self._queue.next_due, self._stalls.next_try if self._stalls else np.inf)

    def tally(self, group_of: Ints, groups: int) -> Ints:
        """Shape (3, groups): the last passage's delivered, dropped and duplicated, by group.

        `group_of` has an entry for each link, as they were numbered in that `carry`.
        """
        out, copy, link, kept, forgotten = self._last
        lost = forgotten if kept is None else np.concatenate((link.compress(~kept), forgotten))
        again = _NO_LINKS if copy is None else out[copy]
        counts = np.array([np.bincount(group_of.take(k), None, groups) for k in (out, lost, again)])
        counts[0] -= counts[2]
        return counts

    def forget(self, links: Bools) -> None:
        """Lose the messages that wait on `links`, as a receiver does when its process ends."""
        self._give_up(Stage.FORGOTTEN, self._queue.remove(links))
        if self._stalls is not None:
            self._give_up(Stage.FORGOTTEN, self._stalls.forget(links))

    def fates(self, link: Ints, sequence: Ints) -> tuple[Floats, Floats | None]:
        """The delay of each message and of its duplicate; inf where it is lost or has none.

        A reliable link loses nothing here: its stalls depend on when messages came.
        """
        settings, keys = self._settings, self._keys[link]
        if settings.delays:
            delay = delays(settings, link, keys, sequence, self._whole)
        else:
            delay = np.zeros(len(link))
        if not anywhere(settings.rto):
            delay[self._lost(link, keys, sequence)] = np.inf
        elif (some := (np.full(len(link), on(settings.rto, link)) == 0).nonzero()[0]).size:
            delay[some[self._lost(link[some], keys[some], sequence[some])]] = np.inf
        if self._cut is not None:
            delay[self._cut[link]] = np.inf
        if not anywhere(settings.duplicate):
            return delay, None
        copied = uniform(keys, Draw.DUPLICATE, sequence) < on(settings.duplicate, link)
        some, again = (copied & (delay < np.inf)).nonzero()[0], np.full(len(link), np.inf)
        if some.size:
            own = delays(settings, link[some], keys[some], sequence[some] + _COPY, self._whole)
            again[some] = np.where(own < np.inf, own, delay[some])
        return delay, again

    def _kept(self, link: Ints, sequence: Ints) -> Bools:
        """Where `fates` gives a finite delay, on links with no trace that are not reliable."""
        lost = self._lost(link, self._keys.take(link), sequence)
        return ~(lost if self._cut is None else lost | self._cut[link])

    def _retransmit(
        self, stalls: Stalls, arrivals: Batch, arrived: Floats | float, now: float
    ) -> tuple[Batch, Floats]:
        """The messages that get past the stalls by `now`, and when each does."""
        times = np.full(len(arrivals.link), arrived, dtype=np.float64)
        arrivals, times = stalls.hold(self._settings, arrivals, times)
        if not stalls.held.waiting:
            return arrivals, times
        freed, freed_at, given_up = stalls.retry(self._settings, self._loss, now)
        if given_up is not None:
            self._give_up(Stage.DROPPED, given_up)
        return arrivals.join(freed), np.concatenate((times, freed_at))

    def _give_up(self, stage: Stage, waiting: Batch) -> None:
        self._forgotten = np.concatenate((self._forgotten, waiting.link))
        if self.sink is not None:
            self.sink(stage, waiting)

    def _lost_on_path(self, link: Ints, sequence: Ints) -> Bools:
        keys = self._keys[link]
        lost = self._lost(link, keys, sequence)
        if anywhere(self._settings.trace_length):
            lost |= replayed(self._settings, link, keys, sequence) == np.inf
        return lost

    def _lost(self, link: Ints, keys: Keys, sequence: Ints) -> Bools:
        if anywhere(self._lone_loss):
            lost = uniform(keys, Draw.LOSS, sequence) < on(self._lone_loss, link)
        else:
            lost = np.zeros(len(link), dtype=bool)
        if self._bursts is not None and anywhere(self._burst_loss):
            some, _ = subject_to(self._burst_loss, link)
            lost[some] = self._bursts.lost(link[some], sequence[some])
        return lost


def _none_of(batch: Batch) -> Batch:
    return Batch(_NO_LINKS, batch.table[:, :0])
