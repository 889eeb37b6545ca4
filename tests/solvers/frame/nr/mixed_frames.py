"""Small NR frames that mix all the radio's fields, and random blocks for them."""

import numpy as np

from solvers.frame.nr.builder import Block, FrameBuilder
from solvers.frame.problem import Consumption, FrameProblem, Nr, Radio


def gaussian(random, *shape):
    return random.standard_normal((*shape, 2)).view(complex)[..., 0]


def mixed_frame(seed, *, multicast):
    random = np.random.default_rng(seed)

    def pick(*values):
        return values[random.integers(len(values))]

    rbs, users, antennas, receivers = pick(1, 5, 11, 24), pick(1, 3, 6), pick(1, 2, 5, 8), pick(1, 1, 2, 2, 3, 4)
    layers, slots, rbg_size, budget_w = pick(1, 2, 3, 12), pick(1, 3, 5), pick(2, 4, 8), pick(None, 1.0, 40.0)
    peaks_w = [budget_w and pick(None, budget_w / count) for count in (rbs, antennas)]
    rank = min(receivers, layers, pick(1, 2, 2))
    symbols, dmrs_res = pick((13, 12), (13, 24), (2, 12), (14, 6))
    nr = Nr(10, symbols, dmrs_res, rbg_size, min(rbg_size, pick(2, 4)), pick(1, 3, 16), 1, None, rank, *peaks_w)
    overload, objective = pick("share", "shed", "fill"), pick("radiated", "resources") if budget_w else "radiated"
    model = pick(None, Consumption(5.0, 1.0, 0.3, ((0,),)))
    radio = Radio(1.0, slots, budget_w, pick("qam64", "qam256"), layers, nr, overload, objective, model, pick(0, 0.035))

    channel = gaussian(random, 1, users, receivers, antennas) + pick(0, 0.3) * gaussian(
        random, rbs, users, receivers, antennas
    )
    channel[:, -1] = pick(channel[:, -1], channel[:, -1], channel[:, 0], 0)
    channel[:, 0, 1:] *= pick(1, 1, 0)
    channel[: rbs // 2, 0] *= pick(1, 1, 0)
    dtype, scale = pick((np.complex64, 1), (np.complex64, 1e-25), (np.complex64, 1e20), (complex, 1), (complex, 1e-100))
    channel = (scale * (channel if receivers > 1 else channel[:, :, 0])).astype(dtype)
    channel.flags.writeable = False
    margin = 10 ** random.uniform(-0.2, 0.4, users)
    members = np.eye(users, dtype=bool)
    if multicast:
        members = np.arange(users) % 2 == np.arange(2)[:, None]
    return FrameProblem(
        channel,
        10 ** random.uniform(0, pick(2, 5), users) / scale**2 / margin,
        members,
        random.choice([0, 0.01, 1, 1, 3], len(members)) * 1e4 * rbs * slots * pick(0.3, 3),
        radio,
        margin=margin,
        csi_error=pick(None, 10 ** random.uniform(-3, -1, users)),
        blocked=pick(None, random.random(rbs) < 0.1),
        priority=pick(None, random.random(users)),
    )


def random_schedule(problem, seed):
    """Each stream takes random groups, on its own ports while they last, with a random beam."""
    random, frame, nr = np.random.default_rng(seed), FrameBuilder(problem), problem.radio.nr
    shape = -(-len(problem.channel) // nr.prg_size), nr.max_rank, problem.channel.shape[-1]
    room = min(nr.blocks_per_slot, problem.radio.layers // nr.max_rank)
    while frame.is_open:
        blocks = []
        for place, stream in enumerate(random.permutation(len(problem.members))[:room]):
            beams = gaussian(random, *shape)[:, : random.integers(nr.max_rank) + 1]
            blocks.append(Block(stream, beams, random.random(len(frame.free_rbgs)) < 0.8, place * nr.max_rank))
        frame.send(blocks)
    return frame.schedule()
