"""What every store promises. Each test runs on a SQLite file and on a real Valkey or Redis server."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from service.stores.base import ABSENT, Changed, Head, Record, Summary, Superseded, TooManyCells


def put(store, name, data=b"plan", users=1):
    return store.commit(store.begin(name), data, users)


def remember_deletes(monkeypatch, store, count):
    monkeypatch.setattr(f"{type(store).__module__}.REMEMBERED_DELETES", count)


def test_a_new_store_is_empty(store):
    store.ping()
    assert (store.head("a"), store.read("a"), store.read("a", 1)) == (None, None, None)
    assert store.page(None, 10) == []
    assert store.delete("a") is False


@pytest.mark.parametrize("data", [b"", bytes(range(256)), bytes(range(256)) * 20_000], ids=["empty", "binary", "5 MB"])
def test_content_comes_back_byte_for_byte(store, data):
    head = put(store, "a", data)
    assert (head.revision, head.created) == (1, True)
    assert store.head("a") == head
    assert store.read("a") == Record(1, head.stamp, data)


def test_the_current_revision_and_the_one_before_are_kept(store):
    heads = [put(store, "a", b"%d" % number) for number in (1, 2, 3)]
    assert [head.created for head in heads] == [True, False, False]
    assert store.head("a") == Head(3, heads[2].stamp, heads[1].stamp)
    assert store.read("a") == store.read("a", 3) == Record(3, heads[2].stamp, b"3")
    assert store.read("a", 2) == Record(2, heads[1].stamp, b"2")
    assert [store.read("a", revision) for revision in (1, 4, 0, -1, 10**30, -(10**30))] == [None] * 6


def test_a_put_under_way_or_abandoned_changes_nothing(store):
    head = put(store, "a")
    store.begin("a")
    store.begin("b")
    assert (store.head("a"), store.head("b")) == (head, None)
    assert put(store, "a").revision == 2


def test_of_two_overlapping_puts_the_later_stays_when_it_finishes_last(store):
    earlier, later = store.begin("a"), store.begin("a")
    assert store.commit(earlier, b"earlier", 1).revision == 1
    assert store.commit(later, b"later", 1).revision == 2
    assert store.read("a").data == b"later"


def test_of_two_overlapping_puts_the_earlier_is_superseded_when_it_finishes_last(store):
    earlier, later = store.begin("a"), store.begin("a")
    head = store.commit(later, b"later", 1)
    with pytest.raises(Superseded):
        store.commit(earlier, b"earlier", 1)
    assert store.read("a") == Record(1, head.stamp, b"later")


@pytest.mark.parametrize("existed", [True, False])
def test_a_delete_supersedes_the_puts_under_way(store, existed):
    if existed:
        put(store, "a")
    ticket, other = store.begin("a"), store.begin("b")
    assert store.delete("a") is existed
    with pytest.raises(Superseded):
        store.commit(ticket, b"late", 1)
    assert store.head("a") is None
    assert store.commit(other, b"unharmed", 1).revision == 1


def test_a_cell_made_again_goes_on_counting_and_has_no_previous_revision(store):
    put(store, "a")
    put(store, "a")
    store.delete("a")
    store.delete("a")
    head = put(store, "a")
    assert (head.revision, head.created) == (3, True)
    assert store.read("a", 2) is None


def test_a_forgotten_delete_still_supersedes_and_its_revisions_never_return(store, monkeypatch):
    remember_deletes(monkeypatch, store, 2)
    for _ in range(3):
        put(store, "a")
    ticket = store.begin("a")
    for name in "abcde":
        store.delete(name)
    with pytest.raises(Superseded):
        store.commit(ticket, b"late", 1)
    assert put(store, "a").revision == 4


def test_a_key_writes_once_whatever_has_happened_to_the_cell_since(store):
    assert store.receipt("a", "key") is None
    head = store.commit(store.begin("a"), b"first", 1, key="key")
    for _ in range(3):
        put(store, "a")
    store.delete("a")
    with pytest.raises(Changed):
        store.commit(store.begin("a"), b"first", 1, ABSENT, "key")
    assert (store.receipt("a", "key"), store.head("a")) == (head, None)
    assert (store.receipt("b", "key"), store.receipt("a", "key", "delete")) == (None, None)


@pytest.mark.parametrize("existed", [True, False])
def test_a_delete_sent_again_gives_its_first_answer_and_spares_a_put_that_came_between(store, existed):
    stamp = put(store, "a").stamp if existed else ABSENT
    assert store.receipt("a", "key", "delete") is None
    assert store.delete("a", stamp, "key") is existed
    between = put(store, "a")
    assert store.delete("a", stamp, "key") is store.delete("a", None, "key") is existed
    assert store.receipt("a", "key", "delete").stamp == stamp
    assert store.head("a") == between


def test_a_raised_floor_holds_for_new_and_for_deleted_names_and_never_falls(store):
    put(store, "kept")
    put(store, "deleted")
    store.delete("deleted")
    store.raise_floor(18 * 10**11)
    store.raise_floor(7)
    revisions = [put(store, name).revision for name in ("kept", "deleted", "new", "new")]
    assert revisions == [2, 18 * 10**11 + 1, 18 * 10**11 + 1, 18 * 10**11 + 2]
    assert store.read("new", revisions[2]).revision == revisions[2]


def test_the_cell_limit_refuses_only_new_cells_and_holds_between_overlapping_puts(url, opened):
    store = opened(url, max_cells=2)
    put(store, "a")
    first, second = store.begin("b"), store.begin("c")
    store.commit(first, b"", 1)
    with pytest.raises(TooManyCells, match="limit of 2 cells"):
        store.commit(second, b"", 1)
    with pytest.raises(TooManyCells):
        store.begin("c")
    assert put(store, "a").revision == 2
    store.delete("b")
    assert put(store, "c").revision == 1


@pytest.mark.parametrize("limit", [1, 2, 7, 8, 9])
def test_pages_list_each_cell_once_in_byte_order(store, limit):
    names = ["b", "A", "a", "a.1", "a-1", "10", "9", "a:b_c"]
    for users, name in enumerate(names):
        put(store, name, users=users)
    pages = [store.page(None, limit)]
    while len(pages[-1]) == limit:
        pages.append(store.page(pages[-1][-1].name, limit))
    assert [cell for page in pages for cell in page] == [Summary(n, 1, names.index(n)) for n in sorted(names)]
    assert len(pages) == len(names) // limit + 1
    assert [cell.name for cell in store.page("a;", 9)] == ["b"]


def test_replicas_share_one_order_and_see_a_put_at_once(url, opened):
    one, other = opened(url), opened(url)
    assert other.head("a") is None
    earlier = one.begin("a")
    head = put(other, "a")
    assert one.head("a") == head
    with pytest.raises(Superseded):
        one.commit(earlier, b"", 1)


def test_racing_threads_get_distinct_revisions_in_the_order_of_their_tickets(url, opened):
    replicas = opened(url), opened(url)

    def attempt(index):
        store = replicas[index % 2]
        ticket = store.begin("a")
        try:
            return ticket.number, store.commit(ticket, b"%d" % ticket.number, 1).revision
        except Superseded:
            return ticket.number, None

    with ThreadPoolExecutor(6) as pool:
        outcomes = sorted(pool.map(attempt, range(120)))
    revisions = [revision for _, revision in outcomes if revision]
    assert revisions == list(range(1, len(revisions) + 1))
    assert replicas[0].read("a").data == b"%d" % outcomes[-1][0]


@pytest.mark.parametrize("url", ["sqlite", "memory", "redis"], indirect=True)
def test_random_histories_match_a_model_that_forgets_nothing(store, monkeypatch):
    remember_deletes(monkeypatch, store, 3)
    draw = random.Random(0)
    content, highest, last_write, deletes, pending = {}, {}, {}, [], []
    for step in range(1, 600):
        name = draw.choice("abcdef")
        action = draw.choice(["begin", "begin", "commit", "commit", "delete"])
        if action == "begin":
            pending.append((step, store.begin(name)))
        elif action == "delete":
            assert store.delete(name) is (content.pop(name, None) is not None)
            last_write[name] = step
            deletes.append(step)
        elif pending:
            began, ticket = pending.pop(draw.randrange(-min(3, len(pending)), 0))
            name, overtaken = ticket.name, last_write.get(ticket.name, 0) > began
            try:
                head = store.commit(ticket, b"%d" % step, 1)
            except Superseded:
                assert overtaken or (name not in content and sum(when > began for when in deletes) > 3)
            else:
                assert not overtaken
                assert head.revision > highest.get(name, 0)
                assert head.created is (name not in content)
                content[name], highest[name], last_write[name] = b"%d" % step, head.revision, began
        record = store.read(name)
        assert (record and record.data) == content.get(name)
