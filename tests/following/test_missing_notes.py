"""What the log makes of a message whose receiver, on a free clock, never tells its fate."""

import numpy as np
import pytest

import bandmarket as bm
from nodes.follower import Note
from orchestrator.following.messages import Attendance, MessageLog

ROLES = ("user", "provider")


def attendance(since, present=True, awake=True, cut=False):
    masks = (dict.fromkeys(ROLES, np.array([flag])) for flag in (present, present and awake, cut))
    return Attendance(since, *masks)


def fates(last, changes=(), heard=()):
    """Of the price of round 10, by round `last`. `heard` has notes: (round, kind, sequence)."""
    log, rows = MessageLog(bm.Market([[1.0]]).links, transit=20), []
    log.attendance.extend([attendance(1), *changes])
    for r in range(10, last + 1):
        notes = {"provider": np.array([[10, Note.SENT, 0, 0, 10, 0.5]])} if r == 10 else {}
        if own := [[r, kind, 0, 0, sequence, 0.5] for at, kind, sequence in heard if at == r]:
            notes["user"] = np.array(own)
        rows += log.add(r, notes)
    return [fate for _, _, _, sequence, _, fate, *_ in rows + log.left() if sequence == 10]


@pytest.mark.parametrize(
    ("last", "changes", "heard", "fate"),
    [
        (30, [], [], "in_flight"),
        (31, [], [], "untraced"),
        (2500, [], [], "untraced"),
        (30, [], [(12, Note.ENTERED, 11)], "untraced"),
        (50, [], [(11, Note.ENTERED, 10)], "in_flight"),
        (50, [attendance(11, present=False), attendance(15)], [], "away"),
        (50, [attendance(5, awake=False), attendance(15)], [], "away"),
        (50, [attendance(5, cut=True), attendance(15)], [], "cut"),
        (
            50,
            [attendance(5, cut=True), attendance(10), attendance(12, awake=False)],
            [],
            "untraced",
        ),
        (50, [attendance(14, present=False), attendance(20)], [(11, Note.ENTERED, 10)], "away"),
        (50, [attendance(5, present=False), attendance(11)], [(11, Note.ENTERED, 10)], "in_flight"),
    ],
)
def test_it_has_one_row_with_the_fate_that_is_known(last, changes, heard, fate):
    assert fates(last, changes, heard) == [fate]
