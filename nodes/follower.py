"""A player's notes on the messages of the links that a run records.

The sender notes what it sent, and the receiver, as the sink of its link emulator, what became of
it. The orchestrator puts the two together. A player that is not followed does none of this work.
"""

from enum import IntEnum

import numpy as np

from bandmarket.arrays import Floats, Ints
from broker.links import Batch
from broker.links.emulator import Stage
from nodes.messages import NUMBER
from nodes.players import Player
from nodes.players.inbox import INCARNATION, INCARNATIONS, SEQUENCE, SEQUENCES, VALUE

# A note is a row of numbers: these three, then the message's incarnation, sequence and value.
ROUND, KIND, LINK = range(3)
NOTE_WIDTH = 6
_COMING = -1  # stands for the round of the next tick


class Note(IntEnum):
    """The kinds of note. Their numbers are part of the protocol."""

    SENT = 0
    EXPIRED = 1
    ENTERED = 2
    COPIED = 3
    DELIVERED = 4
    OVERTAKEN = 5
    LOST = 6
    CUT = 7
    OUT_OF_RANGE = 8
    AWAY = 9


class Follower:
    """Follows these `links` of `player`, from now on."""

    def __init__(self, player: Player, links: Ints) -> None:
        self._player, self._links = player, links
        self._followed = np.zeros(len(player.owner), dtype=bool)
        self._followed[links] = True
        self._notes: list[Floats] = [np.zeros((0, NOTE_WIDTH))]
        player.emulator.sink = self._see

    def sent(self, round_: int, outgoing: Batch) -> None:
        """A price is noted on each link of its sender."""
        if self._player.role == "provider":
            column = np.full(len(self._player.nodes), -1)
            column[outgoing.link] = np.arange(len(outgoing.link))
            column = column[self._player.owner[self._links]]
            outgoing = Batch(self._links[column >= 0], outgoing.table[:, column[column >= 0]])
        self._note(Note.SENT, self._own(outgoing), round_)

    def take(self, round_: int) -> Floats:
        """After the tick of `round_`: the notes since the last one."""
        if len(link := self._player.expired):
            self._note(Note.EXPIRED, self._own(Batch(link, self._player.inbox.table[:, link])))
        notes = np.concatenate(self._notes)
        notes[notes[:, ROUND] == _COMING, ROUND] = round_
        del self._notes[1:]
        return notes

    def _see(self, stage: Stage, batch: Batch) -> None:
        if not len(batch.link):
            return
        batch, player = self._own(batch), self._player
        link, conditions = batch.link, player.conditions
        kind: Note | Ints
        match stage:
            case Stage.ENTERED:
                kind = Note.ENTERED
            case Stage.COPIED:
                kind = Note.COPIED
            case Stage.FORGOTTEN:
                kind = Note.AWAY
            case Stage.DROPPED:
                kind = np.where(conditions["cut"][link], Note.CUT, Note.LOST)
                if player.role == "user":
                    kind[conditions["channel"][link] == 0] = Note.OUT_OF_RANGE
            case Stage.RELEASED:  # the inbox has yet to take them
                stamp, newest = _stamps(batch.table), _stamps(player.inbox.table)
                np.maximum.at(newest, link, stamp)
                kind = np.where(stamp == newest[link], Note.DELIVERED, Note.OVERTAKEN)
        if isinstance(kind, np.ndarray):
            kind[~conditions["present"][player.owner[link]]] = Note.AWAY
        self._note(kind, batch)

    def _own(self, batch: Batch) -> Batch:
        return batch.take(self._followed[batch.link])

    def _note(self, kind: Note | Ints, batch: Batch, round_: int = _COMING) -> None:
        notes = np.empty((len(batch.link), NOTE_WIDTH))
        notes[:, ROUND], notes[:, KIND], notes[:, LINK] = round_, kind, batch.link
        notes[:, LINK + 1 :] = batch.table[[INCARNATION, SEQUENCE, VALUE]].T
        self._notes.append(notes)


def checked_notes(rows: bytes, links: int) -> Floats:
    """The notes in a report from a seat with so many `links`, or ValueError."""
    notes = np.frombuffer(rows, NUMBER).reshape(-1, NOTE_WIDTH)
    whole, bounds = notes[:, :-1], (SEQUENCES, len(Note), links, INCARNATIONS, SEQUENCES)
    if not ((whole >= 0) & (whole < bounds) & (whole == np.floor(whole))).all():
        raise ValueError("no such note")
    return notes


def _stamps(table: Floats) -> Floats:
    stamps: Floats = table[INCARNATION] * SEQUENCES + table[SEQUENCE]
    return stamps
