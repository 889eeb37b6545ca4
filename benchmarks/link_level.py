"""Calibrate the link model against an LDPC decoder. It needs the extra `sionna`, and ten minutes of one core.

python -m benchmarks.link_level measure points.json     # where code blocks of each index and size start to fail
python -m benchmarks.link_level fit points.json --write # the constants of solvers/frame/nr/link.json
"""

import argparse
import json
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from solvers.arrays import FloatArray
from solvers.frame.nr import link
from solvers.frame.nr.block_size import CODE_RATE_X1024, bits_with_crcs, has_second_graph
from solvers.frame.problem import Nr, Radio

MAX_WORDS = 20_000
BITS_FOR_A_POINT = 1.5e7


class Point(NamedTuple):
    """A block on so many RBs of 13 symbols. With no pilots it has 12 DMRS elements and an ideal receiver.

    scatter_db: how far the SINRs of its precoding groups scatter, as under multicast beams or on two layers.
    """

    table: str
    mcs: int
    rbs: int
    pilots: int
    scatter_db: float = 2.0

    @property
    def radio(self) -> Radio:
        own_db = None if self.pilots else link.TABLE_SINR_DB[self.table]
        return Radio(1.0, mcs_table=self.table, nr=Nr(10, 13, self.pilots or 12, 2, 2, 1, 1, own_db))


def code_block(point: Point) -> tuple[int, int, int, bool, float]:
    """Return a code block's modulation order, bits and symbols, whether its graph is the second, and the threshold."""
    radio = point.radio
    assert radio.nr is not None
    tables = link.block_tables(radio, point.rbs)
    block = 0, point.rbs, point.mcs
    size_bits = tables.size_bits[block]
    parts = tables.code_blocks[block]
    second_graph = bool(has_second_graph(size_bits, np.array(CODE_RATE_X1024[point.table][point.mcs])))
    bits = int(bits_with_crcs(size_bits, parts) // parts)
    symbols = int(point.rbs * radio.nr.data_res // parts)
    return int(tables.modulation_order[point.mcs]), bits, symbols, second_graph, float(tables.threshold_db[block])


def measure(point: Point, random: np.random.Generator) -> tuple[float, float]:
    """Return the effective SINRs in dB at which half of the code blocks fail, and 1% of them."""
    from benchmarks.link_level_chain import WORDS, Chain

    order, bits, symbols, second_graph, threshold_db = code_block(point)
    chain = Chain(bits, symbols, order, "bg2" if second_graph else "bg1", random)
    curve = link.information(order)

    def lost(effective_db: float) -> int:
        shape_db = random.normal(0, point.scatter_db, point.rbs)[np.arange(min(point.rbs, symbols // 12)) // 2]
        shifts_db = effective_db + np.linspace(-15, 15, 301)
        reached = np.interp(shifts_db[:, None] + shape_db, link.GRID_DB, curve).mean(axis=1)
        shift_db = np.interp(np.interp(effective_db, link.GRID_DB, curve), reached, shifts_db)
        return chain.lost(10 ** ((shift_db + shape_db) / 10), point.pilots)

    # Robbins–Monro steps hold the error rate near a half for a while, and then near 1.5%.
    batches = int(min(MAX_WORDS, BITS_FOR_A_POINT / max(bits, symbols * order / 3)) // WORDS)
    step_db = 0.1 + 8 / math.sqrt(bits)
    now_db = threshold_db - step_db
    trials = []
    for target, gain, count in ((0.5, 2, max(6, batches // 8)), (0.015, 5, batches)):
        for batch in range(count):
            trials.append((now_db, lost(now_db)))
            change = np.clip(gain * (trials[-1][1] / WORDS - target), -1, 1)
            now_db += step_db * change * 3 / (3 + batch) ** 0.8
        now_db += 1.2 * step_db
    sinr_db, losses = np.array(trials).T
    return _quantiles(sinr_db, losses, WORDS)


def _quantiles(sinr_db: FloatArray, lost: FloatArray, sent: int) -> tuple[float, float]:
    def surprise(both_db: FloatArray) -> float:
        widths = (sinr_db - both_db[0]) / (both_db[1] - both_db[0]) * special.ndtri(0.99)
        return -float(lost @ special.log_ndtr(-widths) + (sent - lost) @ special.log_ndtr(widths))

    half_db, rare_db = optimize.minimize(surprise, [sinr_db[-1] - 1, sinr_db[-1]], method="Nelder-Mead").x
    return round(half_db, 3), round(rare_db, 3)


def points() -> list[Point]:
    """Each modulation's first and last index and some between, from one RB to a block of several code blocks."""
    chosen = []
    for table, indices in (("qam256", (0, 1, 2, 4, 5, 8, 10, 11, 15, 19, 20, 24, 27)), ("qam64", (3, 9, 10, 17, 28))):
        for place, mcs in enumerate(indices):
            tables = link.block_tables(Point(table, mcs, 0, 12).radio, 273)
            for_bits = np.searchsorted(tables.size_bits[0, :, mcs], (700, 2500, 5000, 24_000)).clip(max=273).tolist()
            allowed = sorted(rbs for rbs in {1, 2, 4, *for_bits} if tables.threshold_db[0, rbs, mcs] < math.inf)
            chosen += [Point(table, mcs, rbs, 12) for rbs in allowed]
            chosen += [Point(table, mcs, rbs, (0, 24, 6)[place % 3]) for rbs in allowed[place % 2 :: 2]]
    chosen += [Point("qam256", mcs, rbs, pilots) for mcs in (6, 13, 22) for rbs, pilots in ((3, 4), (30, 4), (60, 6))]
    # Large blocks have the steepest curves, and a flat channel is their hardest.
    sizes = link.block_tables(Point("qam256", 0, 0, 12).radio, 273).size_bits[0]
    for mcs in range(2, 28):
        chosen.append(
            Point("qam256", mcs, min(273, int(np.searchsorted(sizes[:, mcs], 40_000))), (12, 24)[mcs % 2], 0.0)
        )
    return [point for point in chosen if code_block(point)[-1] < math.inf]


def fit(measured: list[Point], half_db: FloatArray, rare_db: FloatArray) -> dict[str, float]:
    """Return the link model's constants that come nearest to the measurements, and print how near."""
    order, bits, symbols, second_graph = np.array([code_block(point)[:4] for point in measured]).T
    rbs, pilots = np.array([(point.rbs, point.pilots or math.inf) for point in measured]).T
    code = link.CodeBlocks(order, bits, symbols, second_graph, rbs, pilots)
    names = list(link.CALIBRATION)

    def errors_db(values: FloatArray) -> FloatArray:
        middle_db, width_db = link.waterfall(code, dict(zip(names, values, strict=True)))
        return np.array([middle_db - half_db, middle_db + special.ndtri(0.99) * width_db - rare_db])

    # The 1% point counts most, and more where the curve is steep or the channel flat.
    weights = np.outer([0.3, 1], [1 if point.scatter_db else 2 for point in measured] / np.sqrt(rare_db - half_db))
    values = optimize.least_squares(
        lambda values: (weights * errors_db(values)).ravel(), list(link.CALIBRATION.values()), bounds=(0, math.inf)
    ).x.round(3)
    for name, error_db in zip(("50%", "1%"), errors_db(values), strict=True):
        spread = f"{np.sqrt(np.mean(error_db**2)):.3f} dB rms, from {error_db.min():+.2f} to {error_db.max():+.2f}"
        print(f"The model less the decoder, at {name} errors on {len(measured)} points: {spread}")
    return dict(zip(names, values.tolist(), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("step", choices=("measure", "fit"))
    parser.add_argument("points", type=Path, help="the file of measurements")
    parser.add_argument("--write", action="store_true", help="replace the link model's constants with the fit")
    options = parser.parse_args()
    if options.step == "measure":
        random = np.random.default_rng(0)
        rows = []
        for point in points():
            rows.append([*point, *measure(point, random)])
            print(point, "half fail at {} dB, and 1% at {} dB".format(*rows[-1][-2:]), flush=True)
            options.points.write_text(json.dumps(rows))
        return
    rows = json.loads(options.points.read_text())
    constants = json.dumps(fit([Point(*row[:-2]) for row in rows], *np.array([row[-2:] for row in rows]).T), indent=2)
    print(constants)
    if options.write:
        Path(link.__file__).with_suffix(".json").write_text(constants + "\n")


if __name__ == "__main__":
    main()
