import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from broker.links import Batch
from nodes.players.inbox import Inbox


def batch(*messages):
    """Each message is (incarnation, sequence, value), on link 0."""
    table = [[sequence, life, 0, value] for life, sequence, value in messages]
    return Batch(np.zeros(len(messages), dtype=int), np.array(table, dtype=float).reshape(-1, 4).T)


def read(inbox):
    return inbox.read(np.zeros(1), None)


@given(st.lists(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 9))), min_size=1))
def test_the_newest_wins_in_any_order_and_however_often_it_comes(batches):
    inbox = Inbox(1, 0, lease=5)
    for stamps in batches:
        inbox.accept(batch(*((life, n, 1 + 10 * life + n) for life, n in stamps)))
    values = [1 + 10 * life + n for stamps in batches for life, n in stamps]
    assert read(inbox).value[0] == max(values, default=0)


def test_a_value_expires_after_the_lease_and_an_old_copy_does_not_renew_it():
    inbox = Inbox(1, 0, lease=3)
    values = []
    for _ in range(6):
        inbox.accept(batch((0, 7, 0.5)))
        values.append(read(inbox).value[0])
        inbox.age(1)
    assert values == [0.5, 0.5, 0.5, 0.5, 0, 0]
