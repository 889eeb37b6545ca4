"""A group's number outlasts a revision, and `regrouped` names exactly those who need signalling."""

import pytest

from service.groups import with_groups


def planned(text, last=None):
    """text: each stream's users, one letter each."""
    plan = {
        "users": [{"id": name} for name in sorted(set(text) - {" "})],
        "streams": [{"users": list(users)} for users in text.split()],
    }
    return with_groups(plan, last["streams"], [user["id"] for user in last["users"]]) if last else with_groups(plan)


@pytest.mark.parametrize(
    ("before", "after", "groups", "regrouped"),
    [
        ("ab c de", "de ab c", [2, 1, None], ""),
        ("abc de", "ab cde", [1, 2], "c"),
        ("abc", "abx", [1], ""),
        ("abcde", "ab cde", [2, 1], "ab"),
        ("ab cde", "abcde", [2], "ab"),
        ("ab c d", "a b cd", [None, None, 2], "abcd"),
        ("ab abc", "abc ab", [2, 1], ""),
        ("abcdefg hi", "abcd efghi", [1, 2], "efg"),
    ],
)
def test_a_group_keeps_its_number_while_most_of_its_users_stay(before, after, groups, regrouped):
    first = planned(before)
    second = planned(after, first)
    assert (first["regrouped"], second["regrouped"]) == ([], list(regrouped))
    assert [stream["group"] for stream in second["streams"]] == groups


def test_numbers_stay_small():
    plan = None
    for text in ["ab cd", "ef gh", "ij kl"] * 9:
        plan = planned(text, plan)
        assert max(stream["group"] for stream in plan["streams"]) <= 4
