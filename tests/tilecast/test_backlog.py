from types import SimpleNamespace

from tilecast._link.backlog import Backlog, Segment


def streams(*audiences):
    """Each stream is a string of one-letter users, and has 100 bytes a frame."""
    return [SimpleNamespace(users=list(users), rate_bps=8e4) for users in audiences]


def send(backlog, stream, size, listeners, losers=""):
    payload = backlog.fill(SimpleNamespace(stream=stream, size_bits=8 * size), frozenset(listeners))
    for user in losers:
        backlog.lose(payload, user)
    return [(segment.frame, segment.start, segment.size, "".join(sorted(segment.users))) for segment in payload]


def sizes(backlog, away=""):
    return [round(rate / 800) for rate in backlog.rates_bps(away)]


def test_lost_bytes_follow_the_new_ones_over_half_the_frames_left_and_padding_is_not_sent_again():
    backlog = Backlog(0.01, retries=4)
    backlog.begin(0, streams("abc"), "abc")
    assert send(backlog, 0, 60, "abc") == [(0, 0, 60, "abc")]
    assert send(backlog, 0, 60, "abc", losers="bc") == [(0, 60, 40, "abc")]
    backlog.begin(1, streams("abc"), "abc")
    assert sizes(backlog) == [120]
    assert send(backlog, 0, 120, "abc") == [(1, 0, 100, "abc"), (0, 60, 20, "bc")]
    backlog.begin(2, streams("abc"), "abc")
    assert send(backlog, 0, 200, "abc") == [(2, 0, 100, "abc"), (0, 80, 20, "bc")]
    assert (backlog.begin(9, streams("abc"), "abc"), sizes(backlog)) == ([], [100])


def test_the_bytes_of_a_shed_user_wait_for_it_and_expire_after_their_last_frame():
    backlog, expired = Backlog(0.01, retries=2), []
    for frame in range(4):
        expired.append(backlog.begin(frame, streams("ab"), "ab"))
        assert sizes(backlog, away="b") == [100]
        send(backlog, 0, 150, "a")
    assert expired == [[], [], [], [Segment(0, 0, 0, 100, frozenset("b"))]]


def test_a_leavers_bytes_are_forgotten():
    backlog = Backlog(0.01, retries=1)
    backlog.begin(0, streams("ab"), "ab")
    send(backlog, 0, 100, "ab", losers="b")
    assert (backlog.begin(1, streams("ab"), "a"), sizes(backlog)) == ([], [100])


def test_a_copy_takes_the_smallest_stream_of_those_who_lack_it_and_outlives_the_plan():
    backlog = Backlog(0.01, retries=2)
    backlog.begin(0, streams("abc", "b"), "abc")
    send(backlog, 0, 50, "abc", losers="b")
    send(backlog, 1, 100, "b")
    backlog.begin(1, streams("abc", "b"), "abc")
    assert sizes(backlog) == [150, 150]
    send(backlog, 0, 100, "abc")
    send(backlog, 1, 150, "b")
    backlog.begin(2, streams("a", "b"), "abc")
    assert send(backlog, 0, 999, "a") == [(2, 0, 100, "a"), (0, 50, 50, "a")]
    assert send(backlog, 1, 999, "b") == [(2, 0, 100, "b"), (0, 50, 50, "b")]
    assert backlog.begin(3, streams("a", "b"), "abc") == [Segment(0, 0, 50, 50, frozenset("c"))]


def test_a_small_stream_of_ones_own_carries_what_was_lost_of_a_large_one():
    backlog, both = Backlog(0.01, retries=1), [*streams("ab"), SimpleNamespace(users=["b"], rate_bps=800)]
    backlog.begin(0, both, "ab")
    send(backlog, 0, 100, "ab", losers="b")
    send(backlog, 1, 1, "b")
    backlog.begin(1, both, "ab")
    assert sizes(backlog) == [100, 101]


def test_old_bytes_get_less_room_after_they_have_crowded_someone_out():
    backlog = Backlog(0.01, retries=2)
    seen = []
    for frame in range(6):
        backlog.begin(frame, streams("a"), "a")
        seen += sizes(backlog)
        if frame == 1:
            backlog.back_off()
    assert seen == [100, 200, 150, 150, 200, 200]
