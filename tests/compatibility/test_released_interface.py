"""Every public name, argument, command, flag and setting of a release is still there."""

import pytest


def breaks(old, new):
    """What would stop a program that was written against `old`."""
    found = [f"{name} is gone" for name in old if name not in new]
    for name, facts in new.items():
        if name in old:
            found += [
                f"{name}: {fact} was {value}"
                for fact, value in old[name].items()
                if fact != "required" and facts.get(fact) != value
            ]
        owner = name.partition(" > ")[0]
        if owner in old and facts.get("required") and not old.get(name, {}).get("required"):
            found.append(f"{name} is now required")
    return found


def test_nothing_public_is_lost(release, today):
    released = release.run("list_interface")
    assert released.keys() >= {
        "gainmarket.AsyncBuyer.buy > bid",
        "gainmarket.Purchase.gain",
        "gainmarket.Seller > api_key",
        "gainmarket_server.mechanism.charge > budget",
        "$ gainmarket buyer buy > --horizon",
        "setting max_bid",
    }
    assert breaks(released, today.run("list_interface")) == []


OPTIONAL = {"required": False, "position": 0, "by keyword": True}


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"f > x": OPTIONAL, "f > y": {"required": False}, "g > z": {"required": True}}, []),
        ({}, ["f > x is gone"]),
        ({"f > x": OPTIONAL | {"position": 1}}, ["f > x: position was 0"]),
        ({"f > x": {"required": False, "position": 0}}, ["f > x: by keyword was True"]),
        ({"f > x": OPTIONAL | {"required": True}}, ["f > x is now required"]),
        ({"f > x": OPTIONAL, "f > y": {"required": True}}, ["f > y is now required"]),
    ],
)
def test_each_kind_of_break_is_found(arguments, expected):
    assert breaks({"f": {}, "f > x": OPTIONAL}, {"f": {}, **arguments}) == expected
