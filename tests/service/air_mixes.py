"""Seeded scenarios and frames that mix every field of the air interface, with degenerate channels among them."""

import numpy as np

COLUMNS, ROWS, LEVELS = 4, 3, 3
TILES = COLUMNS * ROWS


def mix(seed):
    """Return a scenario, and its channel (subcarrier, user, antenna): hermitian, without the gains."""
    rng = np.random.default_rng(seed)
    radio = _radio(rng)
    errs = ("nr" in radio or "mcs_table" not in radio) and rng.random() < 0.3
    users = [_user(rng, number, errs) for number in range(rng.integers(1, 7))]
    # From far under to somewhat over what one layer carries with ease.
    load = 10 ** rng.uniform(-1.5, 0.6) * radio["subcarriers"] * _symbols_per_s(radio) / (len(users) * TILES / 2)
    scenario = {
        "radio": radio,
        "video": _video(rng, load),
        "users": users,
        "grouping": str(rng.choice(["merged", "merged", "merged", "unicast", "paper"])),
        "selection": {"method": str(rng.choice(["fast", "fast", "none", "highest"])), "samples": 2},
        **_maybe(rng, 0.4, overload=str(rng.choice(["share", "shed"]))),
    }
    return scenario, _channel(rng, (radio["subcarriers"], len(users), radio["antennas"]))


def real_cell(seed):
    """Return an NR mix with a real cell's fields, and its channel, with a receive antenna axis if it has several."""
    rng = np.random.default_rng([seed, 2])
    scenario, h = next(both for step in range(99) if "nr" in (both := mix(100 * seed + step))[0]["radio"])
    radio = scenario["radio"]
    antennas = radio["antennas"]
    receive = int(rng.choice([1, 2, 4]))
    sets = [sorted(rng.choice(antennas, rng.integers(1, antennas + 1), replace=False).tolist()) for _ in range(2)]
    budget_w = 10 ** rng.uniform(-7, -3)
    radio |= {
        "receive_antennas": receive,
        "max_power_w": budget_w,
        "consumption": {"sleep_w": budget_w, "antenna_w": budget_w / antennas, "efficiency": 0.3, "antenna_sets": sets},
        **_maybe(rng, 0.3, evm=float(rng.choice([0, 0.1]))),
    }
    radio["nr"] |= {
        **_maybe(rng, 0.6, max_rank=min(2, receive, radio["layers"])),
        **_maybe(rng, 0.2, max_rb_power_w=2 * budget_w / radio["subcarriers"]),
        **_maybe(rng, 0.2, max_antenna_power_w=budget_w / antennas / 2),
    }
    scenario["objective"] = str(rng.choice(["radiated", "consumed", "resources"]))
    scenario |= _maybe(rng, 0.3, overload="fill")
    if receive == 1:
        return scenario, h
    others = [_channel(rng, h.shape) * (rng.random((h.shape[1], 1)) > 0.2) for _ in range(receive - 1)]
    return scenario, np.stack([h, *others], axis=2).astype(h.dtype)


def frame_fields(seed, scenario, plan):
    """Return a frame's fields, with users in the scenario's order."""
    rng, radio, users = np.random.default_rng([seed, 1]), scenario["radio"], scenario["users"]

    def some(values):
        return [None if rng.random() < 0.3 else float(value) for value in values]

    factors = rng.choice([0, 0.5, 1, 2], len(plan["streams"]))
    may_err = "nr" in radio or "mcs_table" not in radio
    return {
        "includes_gain": False,
        **_maybe(rng, 0.3, snr_margin_db=some(rng.uniform(-3, 6, len(users)))),
        **_maybe(rng, 0.25 * may_err, csi_error_db=some(rng.uniform(-35, -5, len(users)))),
        **_maybe(rng, 0.3, rates_bps=some(factors * [stream["rate_bps"] for stream in plan["streams"]])),
        **_maybe(
            rng, 0.3, blocked=np.flatnonzero(rng.random(radio["subcarriers"]) < rng.choice([0.1, 0.4, 1])).tolist()
        ),
        **_maybe(rng, 0.1, target_gap=0.01),
    }


def _maybe(rng, chance, **fields):
    return fields if rng.random() < chance else {}


def _radio(rng):
    radio = {
        "antennas": int(rng.choice([1, 2, 4, 8])),
        "subcarriers": int(rng.choice([1, 2, 3, 5, 8, 13, 37, 275], p=[0.1, 0.1, 0.1, 0.15, 0.2, 0.2, 0.13, 0.02])),
        "subcarrier_bandwidth_hz": 1e5,
        "noise_w": 1e-9,
        "slots": int(rng.choice([1, 2, 5, 8])),
        "layers": int(rng.choice([1, 1, 2, 3, 4, 12])),
        **_maybe(rng, 0.4, max_power_w=10 ** rng.uniform(-8, -4)),
        **_maybe(rng, 0.3, snr_gap_db=rng.uniform(0, 4)),
    }
    table = str(rng.choice(["qam64", "qam256"]))
    if rng.random() < 0.45:
        return {**radio, "mcs_table": table, "nr": _nr(rng, table), "convention": "hermitian"}
    return radio | _maybe(rng, 0.4 * (radio["layers"] == 1), mcs_table=table)


def _nr(rng, table):
    rbg_size = int(rng.choice([2, 4, 8, 16]))
    indices = 29 if table == "qam64" else 28
    return {
        **_maybe(rng, 0.3, frame_ms=float(rng.choice([0.5, 2.5, 20]))),
        **_maybe(rng, 0.3, symbols=int(rng.integers(4, 15))),
        **_maybe(rng, 0.3, dmrs_res=int(rng.choice([0, 6, 36]))),
        **_maybe(rng, 0.4, rbg_size=rbg_size, prg_size=int(rng.choice([2, min(rbg_size, 4)]))),
        **_maybe(rng, 0.3, blocks_per_slot=int(rng.integers(1, 5))),
        **_maybe(rng, 0.4, groups_per_user=int(rng.integers(1, 4))),
        **_maybe(rng, 0.2, mcs_sinr_db=(np.linspace(-3, 28, indices) + rng.uniform(0, 1.5, indices)).tolist()),
    }


def _symbols_per_s(radio):
    if "nr" not in radio:
        return radio["subcarrier_bandwidth_hz"]
    return 10 * radio["nr"].get("symbols", 13) * radio["slots"] * 1000 / radio["nr"].get("frame_ms", 10)


def _video(rng, mean_bps):
    rates = mean_bps * np.array([0.5, 1, 1.8])
    if rng.random() < 0.4:
        table = rng.lognormal(0, 0.8, TILES) * rng.lognormal(0, 0.3, (LEVELS, TILES)) * (rng.random(TILES) > 0.15)
        table[:, 0] += 0.1
        rates = table * (rates / table.mean(axis=1))[:, None]
    return {"columns": COLUMNS, "rows": ROWS, "tile_rates_bps": rates.tolist()} | _maybe(
        rng, 0.3, background_bps=mean_bps
    )


def _user(rng, number, errs):
    quality = int(rng.integers(1, LEVELS + 1))
    turning = {"yaw_rate_dps": rng.uniform(-200, 200), "pitch_rate_dps": rng.uniform(-50, 50), "horizon_s": 1}
    viewport = {"yaw_deg": rng.uniform(-180, 180), "pitch_deg": rng.uniform(-40, 40), "width_deg": 40, "height_deg": 30}
    tiles = np.flatnonzero(rng.random(TILES) < rng.choice([0, 0.5, 1], p=[0.05, 0.75, 0.2])).tolist()
    return {
        "id": f"u{number}",
        "quality": quality,
        "gain": 10 ** rng.uniform(-2 if rng.random() < 0.8 else -4, 0),
        **(_maybe(rng, 0.2, viewport=viewport | turning) or {"tiles": tiles}),
        **_maybe(rng, 0.4, transcode_w=10 ** rng.uniform(-12, -8)),
        **_maybe(rng, 0.3, min_quality=1),
        **_maybe(rng, 0.3, priority=int(rng.integers(3))),
        **_maybe(rng, 0.2, snr_margin_db=rng.uniform(-2, 5)),
        **_maybe(rng, 0.7 * errs, csi_error_db=rng.uniform(-35, -8)),
    }


def _channel(rng, shape):
    h = rng.standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5
    if rng.random() < 0.5:
        h = h[np.arange(shape[0]) // 4] + 0.05 * h
    match rng.choice(["plain", "collinear", "alike", "dark", "faded", "notched"], p=[0.5, 0.1, 0.1, 0.1, 0.1, 0.1]):
        case "collinear":
            h[:, -1] = 0.5j * h[:, 0]
        case "alike":
            h = h[:, :1] + 0.03 * h
        case "dark":
            h[:, -1] = 0
        case "faded":
            h[:, 0] *= 0.01
        case "notched":
            h[rng.random(shape[:2]) < 0.2] = 0
    return h.astype(np.complex64 if rng.random() < 0.5 else np.complex128)
