"""Movement in `positions`: ns-2, SUMO, and tables of time, user and coordinates."""

import pytest
from numpy.testing import assert_allclose

from bandmarket.errors import InputError
from orchestrator.inputs.places import places_of

START = "$node_(0) set X_ 0\n$node_(0) set Y_ 0\n$node_(0) set Z_ 0\n"


@pytest.fixture
def read(write):
    return lambda text: places_of({"positions": write(text)})


@pytest.mark.parametrize(
    ("orders", "expected"),
    [
        ({2: "setdest 30 40 5"}, {1: (0, 0), 7: (15, 20), 99: (30, 40)}),
        ({0: "setdest 100 0 1", 10: "setdest 10 50 2"}, {10: (10, 0), 20: (10, 20)}),
        ({0: "setdest 100 0 1", 10: "setdest 0 0 0"}, {50: (10, 0)}),
        ({9: "setdest 0 0 1", 0: "setdest 4 0 1"}, {8: (4, 0), 10: (3, 0)}),
        ({0: "setdest 100 0 1", 5: "set Y_ 7"}, {4: (4, 0), 5: (5, 7), 9: (5, 7)}),
    ],
)
def test_an_ns2_order_starts_where_the_node_then_is(read, orders, expected):
    lines = [f'$ns_ at {time} "$node_(0) {order}"' for time, order in orders.items()]
    text = "# nodes: 1\n" + START + "$god_ set-dist 0 1 2\n" + "\n".join(lines)
    movement = read(text).movement
    for time, place in expected.items():
        assert_allclose(movement.locate(time)[0], [place], atol=1e-5)


def test_a_sumo_vehicle_is_absent_from_the_steps_that_lack_it(read):
    car = '<vehicle id="a" x="13.400001" y="52.500002"/>'
    steps = (f'<timestep time="00:00:0{t}">{car * (t in (1, 3))}</timestep>' for t in range(5))
    places = read(
        f'<!-- <fcd-output.geo value="true"/> -->\n<fcd-export>{"".join(steps)}</fcd-export>'
    )
    assert places.geographic
    assert places.users.tolist() == [[52.500002, 13.400001]]
    assert [places.movement.locate(t)[1][0] for t in range(5)] == [0, 1, 0, 1, 0]


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("t", ("0", "4")),
        ("time_ms", ("1000", "5000")),
        ("time", ("09:59:58", "10:00:02")),
        ("timestamp", ("2024-05-31 23:59:58", "2024-06-01T02:00:02+02:00")),
        ("date,time", ("2024/05/31,23:59:58", "2024/06/01,00:00:02")),
    ],
)
def test_a_table_with_a_user_at_two_times_is_movement(read, heading, times):
    rows = f"{times[0]},ann,0,0,2\n{times[1]},ann,8,0,2\n{times[1]},bob,5,5,3\n"
    places = read(f"{heading},user,x,y,weight\n{rows}")
    at, there = places.movement.since(0).locate(1)
    assert (at[0].tolist(), there.tolist()) == ([2, 0], [True, False])
    assert (places.user_names, places.values["weight"].tolist()) == (["ann", "bob"], [2, 3])


def test_a_table_with_one_row_a_user_stands_still(read):
    assert read("time,user,x,y\n0,a,0,0\n5,b,9,9\n").movement is None
    assert "repeats" in read("user,x,y\na,0,0\na,9,9\n").warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (START + '$ns_ at 1 "$node_(0) setdest $x 5 1"', "line 4: found"),
        (START + '$ns_ at 1 "$node_(0) setdest 5 5 -1"', "line 4: found"),
        (START + '$ns_ at 1 "$node_(1) setdest 5 5 1"', "node 1 has no start"),
        ('<fcd-export><timestep time="0"><vehicle id="a" x="1" y="2"/>', "cut short"),
        ('<!DOCTYPE fcd-export [<!ENTITY a "1">]><fcd-export>&a;</fcd-export>', "DOCTYPE"),
        ("time,user,x,y\n0,a,0,0\n1,A,9,9\n", "found 'A'; expected 'a'"),
        ("time,user,x,y\n0,a,0,0\n0,a,9,9\n", "one place at a time"),
        ("time,user,x,y\n1700000000000,a,0,0\n1700000001000,a,9,9\n", "as in time_ms"),
        ("time,user,x,y\n01/02/2024 10:00,a,0,0\n01/02/2024 10:01,a,9,9\n", "the year first"),
        (
            "time,user,x,y,weight\n0,a,0,0,1\n1,a,9,9,2\n",
            "row 3.*the weight of the user's first row",
        ),
    ],
)
def test_unclear_movement_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
