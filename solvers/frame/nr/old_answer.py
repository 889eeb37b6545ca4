"""A transmission as the API states it: a block for each slot and stream, and a grant for each precoding group."""

import numpy as np

from solvers.frame.nr.grid import Grid
from solvers.frame.nr.transmission import Transmission
from solvers.frame.problem import Blocks, Grants
from solvers.simd.c128x4 import LANES


def blocks_and_grants(grid: Grid, sent: Transmission) -> tuple[Blocks, Grants]:
    """Runs take the frame's slots in turn. A grant lasts for one run."""
    links, state, first_slot = grid.links, sent.state, sent.slots.cumsum() - sent.slots
    run, port, seat, rank, rbs = (state.blocks[name] for name in ("pattern", "port", "seat", "rank", "rbs"))
    stream, size_bits = links.streams[state.blocks["stream"]], grid.indices.size_bits[rbs, rank]
    rbgs = state.width[:, grid.first_rbs // grid.nr.prg_size] > 0

    slot, block = (np.arange(len(sent.slots)).repeat(sent.slots)[:, None] == run).nonzero()
    mcs = grid.indices.number[rank[block]]
    blocks = Blocks(slot, stream[block], rbgs[block], mcs, size_bits[block], port[block], np.ones_like(slot))

    prg, block = state.width.T.nonzero()
    width, slots, own_run, lane = grid.band.rbs[prg].astype(np.int64), sent.slots[run], run[block], prg % LANES
    place = (own_run * state.seats.shape[1] + prg // LANES) * state.seats.shape[2] + seat[block]
    power_w = (state.seats["priced"] * state.seats["power"]).ravel()[place * LANES + lane] * links.unit_w
    rate_bps = (size_bits * slots * (1000 / grid.nr.frame_ms) / rbs)[block] * width
    dtype, parts = links.problem.channel.dtype, 2 * sent.beams.shape[3]
    beams = sent.beams.view(np.float64).reshape(-1, parts, LANES)[place, :, lane].astype(f"f{dtype.itemsize // 2}")
    columns = prg * grid.nr.prg_size, stream[block], slots[block] / grid.slots, power_w, rate_bps
    return blocks, Grants(*columns, beams.view(dtype), first_slot[own_run], width)
