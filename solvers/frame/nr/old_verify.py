"""The last check on an NR schedule: the rules of its blocks, and each one's effective SINR at each of its users."""

import math

import numpy as np

from solvers.frame.nr.block_size import size_table
from solvers.frame.nr.link import link_table
from solvers.frame.problem import FrameProblem, FrameSchedule
from solvers.frame.spatial.verify import Decoders, agree, require, verify_air
from solvers.frame.verify import TOLERANCE


def verify(problem: FrameProblem, schedule: FrameSchedule) -> FrameSchedule:
    """Return the schedule if it keeps every rule of the API, and raise SolverFailure if not."""
    radio, blocks, grants = problem.radio, schedule.blocks, schedule.grants
    nr, (streams, users), rbs = radio.nr, problem.members.shape, len(problem.channel)
    assert nr is not None
    assert radio.mcs_table is not None
    assert blocks is not None
    assert grants.width is not None
    if not len(blocks.slot):
        require(not len(grants.stream), "a grant is in no block")
        verify_air(problem, schedule)
        return schedule
    table, place, group = link_table(radio.mcs_table), (blocks.slot, blocks.stream), np.arange(rbs) // nr.rbg_size
    sent = np.zeros((radio.slots, streams))
    sent[place] = 1
    require((np.diff(blocks.slot) >= 0).all() and sent.sum() == len(blocks.slot), "a stream has two blocks in a slot")
    require(sent.sum(axis=1).max() <= nr.blocks_per_slot, "a slot has too many blocks")
    listens = problem.members & ~schedule.unreachable
    require((sent @ listens).max() <= 1, "a user is in two blocks of a slot")
    block, held = np.nonzero(blocks.rbgs)
    port = (blocks.slot[block] * radio.layers + blocks.dmrs_port[block]) * blocks.rbgs.shape[1] + held
    in_range = blocks.dmrs_port.min() >= 0 and blocks.dmrs_port.max() < radio.layers
    require(in_range and np.bincount(port).max() == 1, "a DMRS port is out of range or used twice")
    require(problem.blocked is None or not blocks.rbgs[:, group[problem.blocked]].any(), "a blocked group is used")
    block_rbs = blocks.rbgs @ np.bincount(group)
    sizes = size_table(radio.mcs_table, nr.data_res, rbs)[block_rbs, blocks.mcs]
    require(block_rbs.all() and (sizes == blocks.size_bits).all(), "a block's size is not the standard's")
    bits = np.bincount(blocks.stream, blocks.size_bits, streams)
    require(agree(schedule.delivered_bps, bits * 1000 / nr.frame_ms), "a stream's rate is not its blocks' bits")

    decoders = Decoders(np.ones(sent.shape), np.zeros(sent.shape), np.zeros((*sent.shape, users)))
    sinr_db = table.sinr_db if nr.mcs_sinr_db is None else np.array(nr.mcs_sinr_db)
    decoders.beta[place] = table.eesm_beta[blocks.mcs]
    decoders.threshold[place] = 10 ** (sinr_db[blocks.mcs] / 10) * (1 - TOLERANCE)
    rows = verify_air(problem, schedule, decoders)[0]
    require((decoders.excess <= 0).all(), "a user cannot decode its block")

    whole = (rows.first % nr.prg_size == 0) & (grants.width == np.minimum(nr.prg_size, rbs - rows.first))
    require(whole.all(), "a grant is not one precoding group")
    # A grant starts and ends its cover of a (stream, precoding group): the running sum over slots is the cover.
    prgs = -(-rbs // nr.prg_size)
    spot, size = rows.stream * prgs + rows.first // nr.prg_size, (radio.slots + 1) * streams * prgs
    edges = np.bincount(rows.start * streams * prgs + spot, minlength=size)
    edges -= np.bincount(rows.end * streams * prgs + spot, minlength=size)
    cover = edges.reshape(-1, streams, prgs).cumsum(axis=0)
    cover[place] -= blocks.rbgs[:, group[:: nr.prg_size]]
    require(not cover.any(), "a slot's grants do not cover exactly its blocks")
    power_w = grants.tx_power_w * grants.width
    steps = np.bincount(rows.start, power_w, radio.slots + 1) - np.bincount(rows.end, power_w, radio.slots + 1)
    require(steps.cumsum().max() <= (radio.max_power_w or math.inf), "a slot is over the budget")
    return schedule
