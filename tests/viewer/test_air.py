"""Layers, NR, old CSI and real video in the viewer, against the service's answers and the tests' own physics."""

import base64
import itertools
import json

import numpy as np
import pytest

import tilecast
from schemas.scenario import Scenario
from service.compiled_plan import radio_of
from solvers.frame.nr.link import headroom_db
from tests.physics import assert_decodable
from tests.viewer.cells import FINE_VIDEO, NR, PAIR, RADIO, TRIO, VIDEO

# Blocks of two layers and of several code blocks, at SINRs where the transmitter's distortion counts.
TWO_BY_FOUR = {**NR, "layers": 4, "subcarriers": 24, "receive_antennas": 2, "nr": {"max_rank": 2}, "evm": 0.06}
HEAVY_VIDEO = {**FINE_VIDEO, "tile_rates_bps": [2e4, 4e4, 1e5]}
LAYERED = {"antennas": 4, "layers": 2}


def unpacked(tensor):
    return np.frombuffer(base64.b64decode(tensor["data"]), tensor["dtype"]).reshape(tensor["shape"])


def layers_are(count):
    return lambda scenario: scenario["radio"]["layers"] == count


def is_protected(scenario):
    return scenario["users"][0].get("csi_error_db") is not None


def painted_streams(viewer, across, up):
    """Return the streams whose paint lies at each of these points, given as parts of the chart's plot."""
    return viewer.evaluate(
        """([across, up]) => {
            const { width, height } = document.querySelector("#grants").getBoundingClientRect();
            const paths = [...document.querySelectorAll("#bars path:not(.lost)")];
            return across.map((x, index) => {
                const point = new DOMPoint(52 + x * (width - 54), height - 18 - up[index] * (height - 26));
                return paths.filter((path) => path.isPointInFill(point)).map((path) => Number(path.dataset.stream));
            });
        }""",
        [list(across), list(up)],
    )


def test_the_demo_shows_a_real_cells_costs_and_sleep_beside_the_real_rival(demo):
    ours, answer = demo.last_call()
    frame, schedule = demo.frame, answer["schedule"]
    h = unpacked(frame["csi"]) / np.sqrt([user["gain"] for user in ours["users"]])[:, None, None]
    assert_decodable(ours, h, schedule, plan=answer["plan"])
    assert (ours["objective"], demo.text("#proof")) == ("consumed", "Every viewer is served.")
    assert demo.watts("#power") == pytest.approx(schedule["consumed_w"], rel=0.006)
    assert demo.text("#other-costs").startswith(f"{100 * schedule['occupancy']:.3g}% of the carrier")
    assert demo.each(".antennas", "Number(node.textContent)") == schedule["antennas_on"]
    for choice, grouping, method in (("rival", "unicast", "proportional_fair"), ("broadcast", "broadcast", "fast")):
        rival, rival_answer = demo.last_call(grouping)
        assert (rival["users"], demo.frame["csi"]) == (ours["users"], frame["csi"])
        assert rival_answer["schedule"]["method"] == method
        shown_w = demo.watts(f"#choice-{choice} .value")
        assert shown_w == pytest.approx(rival_answer["schedule"]["consumed_w"], rel=0.006)

    ours, answer = demo.choose(objective="resources").last_call()
    asleep = answer["schedule"]["antennas_on"].count(0)
    assert (ours["objective"], demo.text("#power")) == ("resources", f"{100 * answer['schedule']['occupancy']:.3g}%")
    assert demo.text("#other-costs").endswith(f"{asleep} of 7 slots asleep")
    assert len(demo.boxes("path.asleep")) == asleep > 0


def test_whatever_is_chosen_the_demos_radio_is_the_one_that_carrier_makes(blank):
    cases = [each for each in itertools.product((2, 4, 8, 16, 32), (1, 4, 8, 12), (1, 2, 4)) if each[1] <= each[0]]
    radios = blank.evaluate(
        """async (cases) => {
            const copy = new (await import("/viewer/model/copy.js")).Copy(
                (await import("/viewer/model/demo.js")).demoSource());
            return cases.map((values) => {
                ["antennas", "layers", "headset"].forEach((menu, index) => copy.choose(menu, values[index]));
                return JSON.stringify(copy.scenario.radio);
            });
        }""",
        [list(case) for case in cases],
    )
    band = {"bandwidth_mhz": 20, "frame_ms": 5, "prg_size": 4, "max_power_w": 10, "convention": "hermitian"}
    for (antennas, layers, headset), radio in zip(cases, radios, strict=True):
        sizes = {
            "antennas": antennas,
            "layers": layers,
            "receive_antennas": headset,
            "max_rank": min(layers, headset, 2),
        }
        legal = tilecast.carrier(**band, **sizes, energy_model="tr38864-cat1")
        assert json.loads(radio) == {**legal, "noise_w": pytest.approx(legal["noise_w"], rel=1e-6, abs=0)}


def test_a_cell_with_its_own_path_loss_samples_and_convention_takes_other_headsets(open_cell):
    csi = {"re": (1e-3 * np.random.default_rng(0).normal(size=(1, 11, 2, 4))).tolist()}
    viewer = open_cell("own", PAIR, {**NR, "convention": "linear"}, selection={"csi": csi, "includes_gain": True})
    assert viewer.each("#objective option", "node.value") == ["radiated"]
    assert viewer.text("#origin-name").startswith("Stored plan")
    assert not viewer.shows("#degraded")
    scenario, answer = viewer.choose(headset=2).last_call()
    assert (scenario["radio"]["receive_antennas"], scenario["radio"]["nr"]["max_rank"]) == (2, 2)
    assert np.mean(abs(unpacked(viewer.frame["csi"])) ** 2) == pytest.approx(1e-6, rel=0.5)
    assert (answer["schedule"]["status"], viewer.shows("#degraded")) == ("ok", False)


def test_streams_that_share_a_subcarrier_are_stacked_and_read_out_together(open_cell):
    viewer = open_cell("layered", TRIO, {**LAYERED, "subcarrier_bandwidth_hz": 1e4}, video=FINE_VIDEO)
    viewer.drag("A", yaw_deg=5)
    grants = viewer.last_call(where=layers_are(2))[1]["schedule"]["grants"]
    assert "No linear precoder sends this plan" in viewer.text("#proof")
    assert viewer.text("#choice-single .name") == "Multicast, one layer"
    single_w = viewer.last_call(where=layers_are(1))[1]["schedule"]["power_w"]
    assert viewer.watts("#choice-single .value") == pytest.approx(single_w, rel=0.006)
    shared = int(np.bincount(grants["subcarrier"]).argmax())
    streams = sorted(j for n, j in zip(grants["subcarrier"], grants["stream"], strict=True) if n == shared)
    assert len(streams) == 2
    column = painted_streams(viewer, [(shared + 0.5) / 8] * 200, np.linspace(0.002, 1, 200))
    assert list(dict.fromkeys(stream for point in column for stream in point)) == streams

    viewer.page.locator("#grants").focus()
    for _ in range(shared + 1):
        viewer.page.keyboard.press("ArrowRight")
    assert all(f"stream {stream} to " in viewer.text("#grant-readout") for stream in streams)
    assert viewer.each(".stream:not(.dim)", "Number(node.dataset.stream)") == streams


def test_the_grid_draws_each_transport_block_in_its_slot_groups_and_ports(open_cell):
    viewer = open_cell("nr", TRIO, TWO_BY_FOUR, video=HEAVY_VIDEO)
    viewer.drag("A", yaw_deg=5)
    blocks = viewer.last_call()[1]["schedule"]["blocks"]
    ports = {b["slot"]: b["dmrs_port"] + b["rank"] for b in sorted(blocks, key=lambda b: b["dmrs_port"] + b["rank"])}
    places = [(slot, rb, port) for slot in ports for rb in range(24) for port in range(ports[slot])]
    expected = [
        [
            b["stream"]
            for b in blocks
            if b["slot"] == slot and rb // 2 in b["rbgs"] and 0 <= port - b["dmrs_port"] < b["rank"]
        ]
        for slot, rb, port in places
    ]
    across = [(slot + (port + 0.5) / ports[slot]) / 4 for slot, _, port in places]
    assert painted_streams(viewer, across, [(rb + 0.5) / 24 for _, rb, _ in places]) == expected
    assert sorted(map(int, viewer.each("#bars text", "node.textContent"))) == sorted(b["mcs"] for b in blocks)
    assert "Proven" not in viewer.text("#proof")

    block = blocks[-1]
    viewer.page.locator("#grants").focus()
    for key in ["Home"] + ["ArrowRight"] * block["slot"] + ["ArrowUp"] * block["rbgs"][0]:
        viewer.page.keyboard.press(key)
    assert viewer.text("#grant-readout").startswith(f"RB {2 * block['rbgs'][0]}")
    assert f"MCS {block['mcs']}, {block['size_bits']:,} bits)" in viewer.text("#grant-readout")


def aged_channel(viewer, scenario, age_ms):
    """Return the page's first frame, and that channel after this long: (subcarrier, user, receive antenna, antenna)."""
    parts = viewer.evaluate(
        """async ([scenario, age]) => {
            const { Channel } = await import("./viewer/model/channel.js");
            const frame = new Channel(scenario, scenario.users.map(() => 1), 0).frame();
            return [frame.parts, frame.aged(age)].map((each) => [...each]);
        }""",
        [scenario, age_ms],
    )
    radio = scenario["radio"]
    return np.array(parts).view(complex).reshape(2, radio["subcarriers"], len(scenario["users"]), -1, radio["antennas"])


def headrooms_db(scenario, schedule, h):
    """Return (user, by how much its worst code block is over the threshold) for each reception of a block on h."""
    radio, grants, ids = radio_of(Scenario(**scenario)), schedule["grants"], [user["id"] for user in scenario["users"]]
    weights = unpacked(grants["beamformer"]) * np.sqrt(np.c_[grants["tx_power_w"]])

    def sinr(block, row, rb, user):
        in_slot = [each for b in schedule["blocks"] if b["slot"] == block["slot"] for each in b["rows"]]
        rows = [each for each in in_slot if grants["subcarrier"][each] == grants["subcarrier"][row]]
        distortion = radio.evm**2 * np.mean(abs(h[:, user]) ** 2) * np.sum(abs(weights[rows]) ** 2)
        y = h[rb, user].conj() @ weights[rows].T / np.sqrt(scenario["radio"]["noise_w"] + distortion)
        return 1 / np.linalg.inv(np.eye(len(rows)) + y.conj().T @ y).diagonal().real[rows.index(row)] - 1

    for block in schedule["blocks"]:
        entries = sorted(
            (grants["subcarrier"][row] + rb, grants["layer"][row], row) for row in block["rows"] for rb in (0, 1)
        )
        for name in schedule["streams"][block["stream"]]["users"]:
            sinrs = np.c_[[sinr(block, row, rb, ids.index(name)) for rb, _, row in entries]]
            yield name, headroom_db(radio, block["mcs"], block["rank"], sinrs)[0]


def test_old_csi_fails_the_blocks_that_the_link_model_says_and_protection_buys_them_back(open_cell):
    viewer = open_cell("nr", TRIO, TWO_BY_FOUR, video=HEAVY_VIDEO)
    viewer.drag("A", yaw_deg=5)
    viewer.choose(age=2, margin=3)
    plain, plain_answer = viewer.last_call(where=lambda each: not is_protected(each))
    guarded, guarded_answer = viewer.last_call(where=is_protected)
    then, now = aged_channel(viewer, plain, 2)
    assert np.array_equal(then, unpacked(viewer.frame["csi"]))
    error_db = 10 * np.log10(np.mean(abs(now - then) ** 2))
    for user in guarded["users"]:
        assert (user["csi_error_db"], user["snr_margin_db"]) == (pytest.approx(error_db, abs=1.5), 3)

    failed = {}
    for name, scenario, answer in (("plain", plain, plain_answer), ("protected", guarded, guarded_answer)):
        sent = list(headrooms_db(scenario, answer["schedule"], now))
        lost = [user for user, over_db in sent if over_db < -0.01]
        failed[name] = sorted(set(lost))
        whole = f"{3 - len(failed[name])} of 3 viewers get the whole frame"
        assert viewer.text(f"#choice-{name} .hint").startswith(
            f"{whole} · {100 * len(lost) / len(sent):.3g}% of blocks"
        )
        assert viewer.watts(f"#choice-{name} .value") == pytest.approx(answer["schedule"]["power_w"], rel=0.006)
    assert failed["plain"] != failed["protected"] == []
    assert viewer.each(".handle[data-lack='at risk']", "node.innerText") == failed["plain"]
    assert viewer.text("#announcement").endswith(f"Old CSI puts {len(failed['plain'])} of 3 viewers at risk.")
    assert viewer.shows("#bars .lost")

    # The page's receiver turns within 0.02 dB of the link model's, for each reception of a block.
    schedule = plain_answer["schedule"]
    over_db = np.sort([each for _, each in headrooms_db(plain, schedule, now)])
    shifts_db = np.r_[over_db - 0.01, over_db + 0.03]
    counts = viewer.evaluate(
        """async ([scenario, schedule, channel, shifts]) => {
            const link = await (await import("./viewer/api.js")).getLinkTables(scenario.radio);
            const { receive } = await import("./viewer/model/reception.js");
            const raised = (table, db) => table.map?.((each) => raised(each ?? 99, db)) ?? table + db;
            const links = shifts.map((db) => ({ ...link, threshold_db: raised(link.threshold_db, db) }));
            return links.map((each) => receive({ scenario, schedule }, channel, each).lost.length);
        }""",
        [plain, schedule, now.ravel().view(float).tolist(), shifts_db.tolist()],
    )
    assert (np.searchsorted(over_db, shifts_db - 0.015) <= counts).all()
    assert (counts <= np.searchsorted(over_db, shifts_db - 0.005)).all()
    assert any(block["rank"] == 2 and block["size_bits"] > 8448 for block in schedule["blocks"])

    viewer.page.locator("#choice-protected").click()
    assert viewer.settle().watts("#power") == pytest.approx(guarded_answer["schedule"]["power_w"], rel=0.006)
    assert not viewer.shows("#bars .lost")


@pytest.mark.parametrize(
    "radio", ["{", "[]", json.dumps(RADIO), json.dumps({**RADIO, **NR, "nr": {"mcs_sinr_db": [1]}})]
)
def test_link_tables_are_refused_for_what_is_no_nr_radio(server, radio):
    with server.client() as client:
        answer = client.get("/viewer/nr-link.json", params={"radio": radio})
    assert (answer.status_code, answer.json()["errors"][0]["pointer"][:6]) == (422, "/radio")


def test_without_nr_a_frame_is_lost_where_the_old_beams_no_longer_carry_its_rate(open_cell):
    viewer = open_cell("ageing", PAIR, {"slots": 2, "snr_gap_db": 3})
    viewer.drag("a", yaw_deg=45)
    viewer.choose(age=10)
    scenario, answer = viewer.last_call(where=lambda each: not is_protected(each))
    grants, now = answer["schedule"]["grants"], aged_channel(viewer, scenario, 10)[1, :, :, 0]
    gain = abs(np.einsum("rkm,rm->rk", now[grants["subcarrier"]].conj(), unpacked(grants["beamformer"]))) ** 2
    bps = np.c_[grants["share"]] * 1e5 * np.log2(1 + np.c_[grants["tx_power_w"]] * gain / 1e-6 / 10**0.3)
    lacking = {
        user
        for index, stream in enumerate(answer["schedule"]["streams"])
        for user in stream["users"]
        if bps[np.equal(grants["stream"], index), "ab".index(user)].sum() < stream["rate_bps"]
    }
    assert lacking
    assert viewer.each(".handle[data-lack='loses bits']", "node.innerText") == sorted(lacking)


def test_tiles_are_shaded_by_their_rate_and_the_background_is_shown(open_cell, put):
    video = {**VIDEO, "tile_rates_bps": [[level * 100 * (tile + 1) for tile in range(32)] for level in (1, 2, 3)]}
    video["background_bps"] = 5e4
    plan = put("real", PAIR, video=video)
    viewer = open_cell("real", PAIR, video=video)
    opacities = viewer.each("#shades path", "Number(node.getAttribute('fill-opacity'))")
    layers = zip(opacities, viewer.painted_tiles(8, 4, "#shades"), strict=True)
    shade = {tile: opacity for opacity, tiles in layers for tile in tiles}
    # Tiles 8 and 15 go at level 1, and the others at level 3: 0.9, 1.6, 3.3 and 5.7 kb/s.
    assert shade.keys() == {8, 15, 10, 11, 18}
    assert shade[8] > shade[15] > shade[10] > shade[18] == 0
    assert "900 b/s to 5.7 kb/s" in viewer.text("#legend-text")

    carriers = [index for index, stream in enumerate(plan["streams"]) if stream["background"]]
    assert viewer.each("#backdrop path", "Number(node.dataset.stream)") == carriers != []
    assert [index for index, text in enumerate(viewer.texts(".stream")) if "background" in text] == carriers
    assert viewer.text("#streams-summary").endswith("for 2 viewers playing 115 kb/s.")
