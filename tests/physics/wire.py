"""A scenario and an answer in the wire form, read as the API's text says, for the rules to check."""

import base64
from types import SimpleNamespace

import numpy as np

from tests.physics.air import TOLERANCE, by_receive_antenna, close, slot_ranges
from tests.physics.rules import assert_physical

_ABSENT_DB = {"snr_margin_db": 0.0, "csi_error_db": -np.inf}


def assert_decodable(scenario, h, answer, frame=None, plan=None):
    """The answer keeps every rule on h: (subcarrier, user, [receive antenna,] antenna), hermitian, without the gains.

    frame: the request's other fields, with its lists of users in the scenario's order.
    plan: if given, the answer's streams and `unserved` are checked against it.
    """
    frame, ids = frame or {}, [str(user["id"]) for user in scenario["users"]]
    problem = _problem(scenario, np.asarray(h), answer, frame, ids)
    schedule = _schedule(problem, answer, ids)
    assert_physical(problem, schedule)
    first, end = slot_ranges(schedule.grants, problem.radio.slots)
    for block in answer.get("blocks") or ():
        own = (schedule.grants.stream == block["stream"]) & (first <= block["slot"]) & (block["slot"] < end)
        assert sorted(block["rows"]) == np.flatnonzero(own).tolist(), "a block's `rows`"

    in_a_stream = {name for stream in answer["streams"] for name in stream["users"]}
    dark = {name for name, is_dark in zip(ids, schedule.unreachable, strict=True) if is_dark}
    assert set(answer["unreachable"]) <= dark, "a user with a channel is `unreachable`"
    assert set(answer["unreachable"]) | set(answer["shed"]) <= set(answer["unserved"]), "`unserved` misses a user"
    assert answer["status"] == ("degraded" if answer["unserved"] else "ok"), "`status`"
    assert bool(answer["reason"]) == bool(answer["unserved"]), "`reason`"
    assert answer["unserved"] or not (schedule.short & (problem.members & ~schedule.unreachable).any(axis=1)).any()
    gap = answer["power_w"] / answer["lower_bound_w"] - 1 if answer["power_w"] else 0
    assert close(1 + answer["gap"], 1 + gap), "`gap`"
    if plan is not None:
        _assert_follows(plan, frame, answer, schedule.short, dark & in_a_stream)


def _assert_follows(plan, frame, answer, short, dark):
    streams = plan["streams"]
    asked = frame.get("rates_bps") or [None] * len(streams)
    for planned, rate_bps, sent in zip(streams, asked, answer["streams"], strict=True):
        assert sent["users"] == planned["users"], "the streams are not the plan's"
        assert sent["rate_bps"] == (planned["rate_bps"] if rate_bps is None else rate_bps), "a stream's `rate_bps`"
    lacking = {name for message in plan["messages"] if short[message["stream"]] for name in message["users"]}
    lacking |= {name for j in np.flatnonzero(short) if streams[j].get("background") for name in streams[j]["users"]}
    assert set(answer["unserved"]) - dark == (lacking | set(answer["shed"])) - dark, "`unserved`"


def _problem(scenario, h, answer, frame, ids):
    given, users = _stated(scenario["radio"]), scenario["users"]
    margin = 10 ** (given.get("snr_gap_db", 0) / 10) * _linear(users, frame, "snr_margin_db")
    objective = scenario.get("objective") or "radiated"
    radio = SimpleNamespace(
        bandwidth_hz=given.get("subcarrier_bandwidth_hz"),
        slots=given.get("slots", 1),
        max_power_w=given.get("max_power_w"),
        mcs_table=given.get("mcs_table"),
        layers=given.get("layers", 1),
        nr=_nr(given, objective) if "nr" in given else None,
        overload=scenario.get("overload") or ("shed" if objective == "radiated" else "fill"),
        objective=objective,
        consumption=given.get("consumption")
        and SimpleNamespace(**{"antenna_sets": ()} | _stated(given["consumption"])),
        evm=given.get("evm", 0.035 if "nr" in given else 0.0),
    )
    members = [[name in stream["users"] for name in ids] for stream in answer["streams"]]
    return SimpleNamespace(
        channel=h,
        snr_per_w=np.array([user.get("gain", 1) for user in users]) / given["noise_w"] / margin,
        members=np.array(members, bool).reshape(len(members), len(ids)),
        rate_bps=_column(answer["streams"], "rate_bps", float),
        radio=radio,
        margin=margin,
        csi_error=_linear(users, frame, "csi_error_db"),
        blocked=np.isin(np.arange(len(h)), _stated(frame).get("blocked", given.get("blocked", []))),
    )


def _nr(radio, objective):
    control_symbols = min(3, max(1, 14 - (radio["nr"].get("symbols") or 13)))
    has_peaks = objective != "radiated"
    defaults = {
        "frame_ms": 10,
        "symbols": 13,
        "dmrs_res": 24 if radio.get("layers", 1) > 4 else 12,
        "rbg_size": 2 << sum(radio["subcarriers"] > most for most in (36, 72, 144)),
        "prg_size": 2,
        "blocks_per_slot": min(16, max(1, radio["subcarriers"] // 6 * control_symbols)),
        "max_rank": 1,
        "max_rb_power_w": radio["max_power_w"] / radio["subcarriers"] if has_peaks else None,
        "max_antenna_power_w": radio["max_power_w"] / radio["antennas"] if has_peaks else None,
        "mcs_sinr_db": None,
    }
    return SimpleNamespace(**defaults | _stated(radio["nr"]))


def _schedule(problem, answer, ids):
    given, streams = answer["grants"], answer["streams"]
    grants = SimpleNamespace(
        **{name: np.array(given[name], int) for name in ("subcarrier", "stream", "slot", "width")},
        **{name: np.array(given[name], float) for name in ("share", "tx_power_w", "rate_bps")},
        beamformer=unpacked(given["beamformer"]).reshape(-1, problem.channel.shape[-1]),
        layer=np.array(given["layer"], int) if problem.radio.nr else None,
    )
    delivered_bps = _column(streams, "delivered_bps", float)
    return SimpleNamespace(
        grants=grants,
        delivered_bps=delivered_bps,
        stream_power_w=_column(streams, "power_w", float),
        mcs=np.array([-1 if stream["mcs"] is None else stream["mcs"] for stream in streams], int),
        short=delivered_bps < problem.rate_bps * (1 - TOLERANCE),
        unreachable=~by_receive_antenna(problem).any(axis=(0, 2, 3)),
        power_w=answer["power_w"],
        lower_bound_w=answer["lower_bound_w"],
        shed=np.array([name in answer["shed"] for name in ids], bool),
        blocks=problem.radio.nr and _blocks(answer["blocks"], -(-len(problem.channel) // problem.radio.nr.rbg_size)),
        usage=SimpleNamespace(**{name: answer.get(name) for name in ("occupancy", "antennas_on", "consumed_w")}),
    )


def _blocks(blocks, groups):
    rbgs = np.zeros((len(blocks), groups), bool)
    for row, block in zip(rbgs, blocks, strict=True):
        row[block["rbgs"]] = True
        assert list(np.flatnonzero(row)) == sorted(block["rbgs"]), "a block's `rbgs`"
    names = ("slot", "stream", "mcs", "size_bits", "dmrs_port", "rank")
    return SimpleNamespace(rbgs=rbgs, **{name: _column(blocks, name, int) for name in names})


def unpacked(tensor):
    if "re" in tensor:
        return np.array(tensor["re"]) + 1j * np.array(tensor["im"])
    data = base64.b64decode(tensor["data"]) if isinstance(tensor["data"], str) else tensor["data"]
    return np.frombuffer(data, tensor["dtype"]).reshape(tensor["shape"])


def _linear(users, frame, name):
    """Return each user's value in dB as a ratio: the frame's, or else the scenario's."""
    stated = [_stated(user).get(name, _ABSENT_DB[name]) for user in users]
    new = frame.get(name) or [None] * len(users)
    return 10 ** (np.array([old if value is None else value for old, value in zip(stated, new, strict=True)]) / 10)


def _stated(fields):
    return {name: value for name, value in fields.items() if value is not None}


def _column(rows, name, dtype):
    return np.array([row[name] for row in rows], dtype)
