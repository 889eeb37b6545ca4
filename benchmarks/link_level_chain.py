"""One NR code block through Sionna's LDPC encoder and QAM mapper, a fading channel and a practical receiver.

The receiver estimates the channel on each RB from its DMRS, and the noise on each pair of RBs. It demaps exactly and
decodes on Sionna's graph with 20 flooding iterations of sum-product, as Sionna's decoder does, in a compiled loop.
"""

import warnings

import numba
import numpy as np
import torch
from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.mapping import Mapper

from solvers.arrays import FloatArray, IntArray

WORDS = 32
ITERATIONS = 20
# Likelihood ratios are kept within e^±this.
MAX_LLR = 16.0


@numba.njit(fastmath=True, error_model="numpy")  # type: ignore[untyped-decorator]
def sum_product(starts: IntArray, columns: IntArray, channel: FloatArray, sent: FloatArray) -> int:
    """Return how many words have a wrong bit. channel: (bits, WORDS) p(0) / p(1). sent: the information, as ±1."""
    message = np.ones((len(columns), WORDS))
    belief = channel.copy()
    product = np.empty(WORDS)
    most = np.exp(MAX_LLR)
    for _ in range(ITERATIONS):
        after = channel.copy()
        for check in range(len(starts) - 1):
            product[:] = 1.0
            for edge in range(starts[check], starts[check + 1]):
                own, ratio = message[edge], belief[columns[edge]]
                for word in range(WORDS):
                    soft = (ratio[word] - own[word]) / (ratio[word] + own[word])
                    own[word] = soft if abs(soft) > 1e-12 else 1e-12
                    product[word] *= own[word]
            for edge in range(starts[check], starts[check + 1]):
                own, ratio = message[edge], after[columns[edge]]
                for word in range(WORDS):
                    gap = max(abs(own[word] - product[word]), 1e-300)
                    own[word] = min(max(abs(own[word] + product[word]) / gap, 1 / most), most)
                    ratio[word] *= own[word]
        belief = after
        product[:] = 0.0
        for bit in range(len(sent)):
            for word in range(WORDS):
                product[word] += (belief[bit, word] - 1) * sent[bit, word] <= 0
        if not product.any():
            break
    return np.count_nonzero(product)


class Chain:
    """A code block of `bits`, with its CRC, on so many symbols. `graph` is `bg1` or `bg2`."""

    def __init__(self, bits: int, symbols: int, order: int, graph: str, random: np.random.Generator) -> None:
        self.order = order
        self.random = random
        # Sionna's encoder stops at the mother code's rate. Below it symbols are repeated evenly, which is the cautious
        # choice: NR's circular buffer repeats the information bits first, and needs about 0.2 dB less at index 0.
        distinct = min(symbols, ((3 if graph == "bg1" else 5) * bits - 1) // order)
        length = distinct * order
        self.repeats = np.arange(symbols) * distinct // symbols
        with warnings.catch_warnings(action="ignore"):
            encoder = LDPC5GEncoder(bits, length, bg=graph)
        information = random.integers(0, 2, (WORDS, bits))
        self.signs = np.ascontiguousarray(1.0 - 2 * information.T)
        interleaved = np.arange(length).reshape(order, distinct).T.ravel()
        coded = encoder(torch.from_numpy(information).float())[:, interleaved]
        mapper = Mapper("qam", order)
        self.symbols = mapper(coded).numpy().T[self.repeats]
        self.levels, label = np.unique(mapper.constellation.points.numpy().real.round(6), return_index=True)
        self.is_one = (label[:, None] >> np.arange(order - 1, 0, -2) & 1).astype(np.float32)

        self.fillers = np.arange(bits, encoder.k_ldpc)
        self.node = np.delete(np.arange(encoder.n_ldpc), self.fillers)[2 * encoder.z :][:length]
        checks = encoder.pcm.tocsr()[: max(4 * encoder.z, self.node[-1] + 1 - encoder.k_ldpc)]
        self.graph = checks.indptr.astype(np.int64), checks.indices.astype(np.int64)

    def lost(self, sinr: FloatArray, pilots: int) -> int:
        """Return how many of WORDS blocks fail at these SINRs by RB. With no pilots the receiver knows the channel."""
        rb = np.arange(len(self.symbols)) // 12 % len(sinr)
        channel = np.sqrt(sinr[:, None]).astype(np.float32)
        estimate = channel + np.zeros(WORDS, np.complex64)
        noise = np.ones(estimate.shape, np.float32)
        if pilots:
            estimate += self._gaussian(len(sinr)) / pilots**0.5
            samples = min(2, len(sinr)) * (pilots - 1)
            noise[:] = self.random.gamma(samples, 1 / samples, noise.shape)[np.arange(len(sinr)) // 2]
        equalised = (channel[rb] * self.symbols + self._gaussian(len(rb))) / estimate[rb]
        precision = (np.abs(estimate) ** 2 / noise)[rb]
        axes = np.stack([equalised.real, equalised.imag])
        metric = -((axes - self.levels[:, None, None, None]) ** 2) * precision
        likelihood = np.exp(np.maximum(metric - metric.max(axis=0), -60))
        llr = np.log(np.tensordot(1 - self.is_one.T, likelihood, 1) / np.tensordot(self.is_one.T, likelihood, 1))
        firsts = np.flatnonzero(np.diff(self.repeats, prepend=-1))
        summed = np.zeros((self.graph[1].max() + 1, WORDS))
        summed[self.node] = np.add.reduceat(llr, firsts, axis=2).reshape(-1, WORDS)
        summed[self.fillers] = MAX_LLR
        return int(sum_product(*self.graph, np.exp(summed.clip(-MAX_LLR, MAX_LLR)), self.signs))

    def _gaussian(self, count: int) -> FloatArray:
        return self.random.standard_normal((count, 2 * WORDS), np.float32).view(np.complex64) * 0.5**0.5
