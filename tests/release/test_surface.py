"""Every call and command line that a release accepted is still accepted."""

import dataclasses

import pytest

import orchestrator
from tests.commands import ROOT, read_json
from tests.release import surface

SURFACES = {
    "706cd66": read_json(ROOT / "tests/formats/1/surface.json"),
    "85ddc90": read_json(ROOT / "tests/formats/1/85ddc90/surface.json"),
    "30c7e2a": read_json(ROOT / "tests/formats/1/30c7e2a/surface.json"),
}
RELEASED = SURFACES["706cd66"]


def breaks(old, new):
    """What the arguments `new` refuse of the calls that `old` took."""
    if old is None or new is None:
        return [] if old is None else ["is no longer callable"]
    (old_places, old_words), (new_places, new_words) = parts(old), parts(new)
    found = [] if new_places[: len(old_places)] == old_places else ["moved its arguments"]
    found += [f"lost {word}" for word in old_words.keys() - new_words.keys()]
    needed = {word for word, optional in new_words.items() if not optional}
    return found + [f"now needs {word}" for word in needed if old_words.get(word, True)]


def parts(arguments):
    """The positional names in order, and for every name whether it may be left out."""
    places = [word.rstrip("=") for word in arguments.partition("*")[0].split()]
    return places, {word.rstrip("="): word[-1] in "=*" for word in arguments.split() if word != "*"}


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        ("a b= c= * d= e=", False),
        ("a= b= d=", False),
        ("b= a * d=", True),
        ("a b * d=", True),
        ("a b=", True),
        ("a b= * d= e", True),
    ],
)
def test_only_a_change_that_refuses_an_old_call_is_a_break(new, broken):
    assert bool(breaks("a b= * d=", new)) == broken


@pytest.mark.parametrize("name", sorted({n for one in SURFACES.values() for n in one["names"]}))
def test_a_name_keeps_its_arguments_and_members(name):
    now = surface.describe(name)
    faults = {
        (release, member): breaks(old, now[member]) if member in now else ["is gone"]
        for release, offered in SURFACES.items()
        for member, old in offered["names"].get(name, {}).items()
    }
    assert {member: found for member, found in faults.items() if found} == {}


def test_a_result_is_made_from_the_released_arguments():
    ran = orchestrator.run(users=3, providers=2, transport="sim", algorithm="proximal", seed=4)
    released = RELEASED["names"]["orchestrator:Result"]["()"].split()
    given = {name: getattr(ran, name) for name in released}
    for made in (orchestrator.Result(*given.values()), orchestrator.Result(**given)):
        assert all(getattr(made, name) is value for name, value in given.items())
        assert (made.users, made.seed, made.confirmed) == (3, 4, None)
        assert made.fields()["allocation"] == ran.allocation
    assert dataclasses.replace(ran, rounds=7).fields() == ran.fields() | {"rounds": 7}
    with pytest.raises(TypeError, match="user_xy_m"):
        orchestrator.Result(*list(given.values())[:-1])


def test_every_command_keeps_its_flags():
    now = surface.flags()
    for command, flags in (pair for one in SURFACES.values() for pair in one["flags"].items()):
        assert set(flags.split()) <= set(now[command].split()), command
