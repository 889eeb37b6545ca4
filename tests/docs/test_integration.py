"""The integration guide's program runs as written, and what the guide says of it is true."""

import numpy as np
import pytest

import tilecast
from tests.docs.blocks import ROOT, blocks_of


@pytest.fixture(scope="module")
def program():
    names = {}
    for block in blocks_of(ROOT / "docs" / "integration.md"):
        if block.language == "python":
            exec(compile(block.text, block.place, "exec"), names)
    return names


def test_the_loop_has_served_the_turn_the_leave_and_the_join(program):
    sent = program["sent"]
    assert ([user.id for user in sent.plan.users], sent.plan.revision) == (["ann", "cy"], 2)
    assert (sent.schedule.status, sent.schedule.warnings, sent.is_late) == ("ok", [], False)


def test_the_dcis_and_weights_alone_give_every_listener_more_than_its_blocks_bits(program):
    radio, pdschs, nr = program["radio"], program["pdschs"], program["radio"]["nr"]
    gains = np.array([user["gain"] for user in program["cell"]["users"]])
    h = program["csi"] * np.sqrt(gains / radio["noise_w"])[:, None]

    def heard(pdsch):
        weights = np.zeros((radio["subcarriers"], radio["antennas"]), complex)
        for first, beam in zip(pdsch.first_rb, pdsch.weights, strict=True):
            weights[first : first + nr["prg_size"]] = beam
        return abs(np.einsum("nkm,nm->nk", h, weights)) ** 2

    for pdsch, dci in zip(pdschs, program["dcis"], strict=True):
        rbs = np.repeat([bit == "1" for bit in dci["rbg_bitmap"]], nr["rbg_size"])[: radio["subcarriers"]]
        others = sum(heard(other) for other in program["sent"].slots[pdsch.block.slot] if other is not pdsch)
        sinr = (heard(pdsch) / (1 + others))[rbs][:, [["ann", "bo", "cy"].index(user) for user in pdsch.users]]
        assert (12 * nr["symbols"] - nr["dmrs_res"]) * np.log2(1 + sinr).sum(axis=0).min() > pdsch.block.size_bits
        assert (dci["format"] == "4_2") == (len(pdsch.users) > 1)


def test_the_formulas_give_the_errors_and_margins_of_link_adaptation():
    random, link = np.random.default_rng(0), tilecast.LinkAdaptation(0.05)
    h = random.standard_normal((20, 1, 4, 2)) @ [1, 1j]
    link.frame_fields(h, ["a"])
    error, margin_db, recent = 0, 0, 0.25
    for frame in range(1, 200):
        lost = random.random(4) < (0.2 if frame < 20 else 0.01)
        link.report([("a", not is_lost) for is_lost in lost])
        speedup = recent / 0.05 if recent >= 0.05 or lost.mean() > 0.05 else 0.05 / recent
        margin_db = max(margin_db + 0.2 * np.clip(speedup, 1, 5) * (lost.mean() - 0.05), -3)
        recent += 0.05 * (lost.mean() - recent)
        used, h = h, h + random.standard_normal((20, 1, 4, 2)) @ [0.1, 0.1j]
        alike = abs(np.vecdot(used, h)).sum() / np.linalg.norm(used) / np.linalg.norm(h)
        error += (2 * (1 - alike) * 8 / 7 - error) / min(frame, 8)
        fields = link.frame_fields(h, ["a"])
        assert [*fields["csi_error_db"], *fields["snr_margin_db"]] == pytest.approx([10 * np.log10(error), margin_db])
