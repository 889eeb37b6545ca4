import math
import threading
from collections import defaultdict
from dataclasses import replace
from itertools import count, islice, pairwise

import numpy as np
import pytest

from tests.tilecast.cells import API_KEY, channels, scenario
from tilecast import Client, EdgeLoop, LinkAdaptation, Local, TilecastError
from tilecast.replay.air import Receivers

IDS = list("abcd")
CELL = scenario(IDS, nr={}, mcs_table="qam256", slots=4, layers=2, convention="hermitian", max_power_w=1e-6)
H = channels(users=4)
GOP = 10
TIMING = {"gop_s": GOP / 100, "lead_s": 0.03, "deadline_ms": 60}


class Meddler:
    """An engine that notes each call, and whose answers pass through `meddle(operation, options, answer)`."""

    def __init__(self, engine, meddle=lambda operation, options, answer: answer):
        self.engine, self.meddle, self.calls = engine, meddle, []

    def __getattr__(self, operation):
        def call(*arguments, **options):
            self.calls.append((operation, options))
            return self.meddle(operation, options, getattr(self.engine, operation)(*arguments, **options))

        return call

    def plans(self):
        return [operation for operation, _ in self.calls if operation != "schedule"]


@pytest.fixture
def local():
    with Local() as engine:
        yield engine


def pdschs(sent):
    return [pdsch for slot in sent.slots for pdsch in slot]


@pytest.mark.parametrize("seed", range(2))
def test_through_joins_leaves_late_answers_and_lost_acknowledgements_every_byte_is_accounted_for(keyed_server, seed):
    random = np.random.default_rng(seed)
    late = set(random.choice(range(5, 50), 5).tolist())
    leaver = str(random.choice(IDS[:3]))
    events = {int(random.integers(5, 25)): {leaver: None}, int(random.integers(25, 40)): {"d": CELL["users"][3]}}

    def timed(operation, options, answer):
        return replace(answer, solve_ms=35 if options.get("frame") in late else 1)

    receivers = Receivers(CELL, {}, seed)
    due, got, excused, on_air = {}, defaultdict(set), set(), []
    with Client(keyed_server.url, api_key=API_KEY) as client:
        engine = Meddler(client, timed)
        first = {**CELL, "users": CELL["users"][:3], "selection": {"time_limit_ms": 1e5}}
        loop = EdgeLoop(engine, f"churn{seed}", first, LinkAdaptation(), **TIMING, real_time=False, time_limit_ms=1e5)
        viewers = set(IDS[:3])
        for frame in range(70):
            loop.update(users=events.get(frame))
            viewers ^= set(events.get(frame, ()))
            sent = loop.frame(H, IDS)
            on_air.append(sent)
            for number, stream in enumerate(sent.plan.streams):
                due |= {(frame, number, user): math.ceil(stream.rate_bps / 800) for user in viewers & {*stream.users}}
            for pdsch, user, decoded in receivers.acks(sent, H):
                decoded &= bool(random.random() > 0.02)
                is_heard = random.random() > 0.1
                loop.report([(pdsch, user, decoded if is_heard else None)])
                for part in pdsch.payload:
                    if decoded:
                        got[part.frame, part.stream, user] |= set(range(part.start, part.start + part.size))
                    elif not is_heard:
                        excused.add((part.frame, part.stream, user))
        client.delete_cell(f"churn{seed}")

    broken = {key for key, size in due.items() if key[0] < 60 and key[2] != leaver and len(got[key]) != size}
    assert broken <= excused
    assert not any(sent.expired for sent in on_air)
    assert {sent.frame for sent in on_air if sent.is_late} >= late
    assert not any(sent.is_late for sent in on_air[54:])
    for frame, change in events.items():
        (user,) = change
        settled = on_air[frame + GOP + 3]
        assert (user in [each.id for each in settled.plan.users]) == (change[user] is not None)
    assert not any(leaver in pdsch.users for sent in on_air[min(events) :] for pdsch in pdschs(sent))
    assert engine.plans() == ["put_cell", *["patch_cell"] * 7]
    switches = [new.frame for old, new in pairwise(on_air) if old.plan is not new.plan]
    assert switches == list(range(GOP, 70, GOP))


def test_a_pdsch_holds_its_blocks_weights_and_no_more_bytes_than_fit(local):
    engine = Meddler(local)
    with EdgeLoop(engine, "cell", CELL, None, answer_ms=math.inf) as loop:
        sent, _ = loop.frame(H, IDS), loop.frame(H, IDS)
    assert engine.calls[-1][1]["resume"] == sent.schedule.resume
    assert [pdsch.block for pdsch in pdschs(sent)] == sent.schedule.blocks
    assert all(pdsch.block.slot == number for number, slot in enumerate(sent.slots) for pdsch in slot)
    assert sum(2 * np.sum(abs(pdsch.weights) ** 2) for pdsch in pdschs(sent)) / 4 == pytest.approx(
        sent.schedule.power_w
    )
    for pdsch in pdschs(sent):
        assert pdsch.first_rb.tolist() == [2 * group for group in pdsch.block.rbgs]
        assert 8 * sum(part.size for part in pdsch.payload) <= pdsch.block.size_bits


def test_a_slow_answer_holds_up_no_frame_and_an_earlier_schedule_stands_in_for_a_while(local):
    gate = threading.Event()
    gate.set()
    engine = Meddler(local, lambda operation, options, answer: gate.wait() and answer)
    with EdgeLoop(engine, "cell", CELL, None, gop_s=1e3, answer_ms=20, time_limit_ms=1e5) as loop:
        frames = (loop.frame(H, IDS) for _ in count())
        on_time = next(sent for sent in islice(frames, 5000) if not sent.is_late)
        gate.clear()
        stalled = list(islice(frames, 5))
        gate.set()
        assert [sent.schedule for sent in stalled] == [on_time.schedule] * 3 + [None] * 2
        assert {part.frame for pdsch in pdschs(stalled[0]) for part in pdsch.payload} >= {stalled[0].frame}
        assert any(not sent.is_late for sent in islice(frames, 5000))


def test_no_schedule_stands_in_on_blocks_that_other_traffic_now_holds(local):
    engine = Meddler(local, lambda _, options, answer: replace(answer, solve_ms=15 if options.get("frame") else 1))
    loop = EdgeLoop(engine, "cell", CELL, None, real_time=False, time_limit_ms=1e5)
    frames = [loop.frame(H, IDS, blocked) for blocked in (None, None, [0, 1], [0, 1])]
    assert [sent.schedule and sent.schedule.frame for sent in frames] == [0, 0, None, 2]
    assert all(0 not in pdsch.block.rbgs for pdsch in pdschs(frames[3]))


def test_a_stand_ins_losses_raise_the_margin_only_when_answers_are_late_as_a_rule(local):
    engine = Meddler(local, lambda _, options, answer: replace(answer, solve_ms=15 if options.get("frame") else 1))
    loop, margins_db = EdgeLoop(engine, "cell", CELL, LinkAdaptation(), real_time=False, time_limit_ms=1e5), []
    for _ in range(6):
        sent = loop.frame(H, IDS)
        loop.report((pdsch, user, None if sent.frame == 0 else False) for pdsch in pdschs(sent) for user in pdsch.users)
        margins_db.append(max(sent.link["snr_margin_db"]))
    assert np.sign(margins_db).tolist() == [0, 0, 0, 0, 0, 1]


def test_a_late_plan_leaves_the_last_on_the_air_for_another_gop(local):
    def timed(operation, options, answer):
        return replace(answer, solve_ms=60 if operation == "patch_cell" and answer.revision == 2 else 1)

    loop = EdgeLoop(Meddler(local, timed), "cell", CELL, None, **TIMING, real_time=False)
    assert [loop.frame(H, IDS).plan.revision for _ in range(31)][::GOP] == [1, 1, 2, 3]


@pytest.mark.parametrize("fault", ["the cell is deleted", "a patch's answer is lost", "frames are refused"])
def test_the_loop_outlives_a_failure_of_the_service(local, fault):
    def failing(operation, options, answer):
        if fault == "the cell is deleted" and options.get("frame") == 4:
            local.delete_cell("cell")
        if fault == "a patch's answer is lost" and operation == "patch_cell" and answer.revision == 2:
            raise TilecastError({"detail": "no answer"})
        if fault == "frames are refused" and options.get("frame") in (4, 5):
            raise TilecastError({"status": 503})
        return answer

    with EdgeLoop(Meddler(local, failing), "cell", CELL, None, **TIMING, answer_ms=math.inf) as loop:
        frames = [loop.frame(H, IDS) for _ in range(31)]
    assert any(sent.error for sent in frames)
    assert sum(sent.is_late for sent in frames) <= 2
    assert not any(sent.expired for sent in frames)
    assert frames[-1].plan.revision == local.get_cell("cell").plan.revision


def test_a_bad_joiner_is_named_and_the_loop_goes_on_without_it(local):
    with EdgeLoop(local, "cell", CELL, None, gop_s=0.01, lead_s=0, answer_ms=math.inf) as loop:
        loop.frame(H, IDS)
        loop.update(users={"eve": {"tiles": [0]}})
        with pytest.raises(TilecastError, match="quality"):
            loop.frame(H, IDS)
        loop.update(users={"eve": None, "a": {"viewport": None, "tiles": [1]}}, video={"background_bps": 1e3})
        plan = [loop.frame(H, IDS) for _ in range(2)][-1].plan
    assert (plan.users[0].tiles, any(stream.background for stream in plan.streams)) == ([1], True)


@pytest.mark.parametrize("bad", [{"gop_s": 0}, {"lead_s": 9}, {"answer_ms": -1}, {"deadline_ms": "100"}, {"axes": []}])
def test_a_bad_setting_is_refused_by_name(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        EdgeLoop(None, "cell", CELL, None, **bad)
