"""What a cell must send, and one way to send it: at which level, and in which stream, each user takes which tiles."""

import math
from dataclasses import dataclass

import numpy as np

from solvers.arrays import BoolArray, FloatArray, IntArray
from solvers.geometry.audiences import Audiences, distinct_sets, find_audiences
from solvers.plan.problem import PlanProblem, Selection
from solvers.plan.streams.limits import refusal, stream_limit
from solvers.plan.streams.uniting import unite

BACKGROUND_LEVEL = 1


@dataclass(frozen=True, slots=True)
class Layout:
    """The parts of the video that are sent, each a message or a copy of the background, and their streams.

    quality: (users,) the levels played. audience, level, stream: (parts,). takers: (parts, users).
    members: (streams, users). rate_bps: (streams,), 0 for a stream whose tiles are all empty.
    kept: its groups are those of the cell's last plan.
    """

    quality: IntArray
    audience: IntArray
    level: IntArray
    takers: BoolArray
    stream: IntArray
    members: BoolArray
    rate_bps: FloatArray
    transcoding_w: float
    kept: bool = False

    @property
    def key(self) -> bytes:
        """Layouts with the same key have the same frames."""
        return np.packbits(self.members).tobytes() + self.rate_bps.tobytes()

    def on_air(self) -> tuple[BoolArray, FloatArray]:
        """Return the members and rates of the streams that have something to send."""
        return self.members[self.rate_bps > 0], self.rate_bps[self.rate_bps > 0]


class Content:
    """What a cell must send. The background counts as one more audience, after the `tiled` ones, with everyone in it.

    watches: (audiences, users). rate_bps: (audiences, levels + 1), and 0 at level 0.
    can_transcode, transcode_w: (users,); the power is 0 for those who cannot.
    """

    def __init__(self, problem: PlanProblem) -> None:
        self.problem = problem
        self.audiences = _audiences_of(problem)
        self.tiled = len(self.audiences.size)
        self.watches = self.audiences.members
        if problem.background_bps and problem.users:
            self.watches = np.vstack([self.watches, np.ones(len(problem.users), np.bool_)])
        self.rate_bps = np.zeros((len(self.watches), len(problem.tile_rates_bps) + 1))
        self.rate_bps[self.tiled :, 1:] = problem.background_bps
        for audience, tiles in enumerate(self.audiences.tiles):
            self.rate_bps[audience, 1:] = problem.level_rates_bps(tiles)
        self.can_transcode = np.array([user.transcode_w is not None for user in problem.users], np.bool_)
        self.transcode_w = np.array([user.transcode_w or 0.0 for user in problem.users], np.float64)

    def levels(self, quality: IntArray, highest: bool = False) -> IntArray:
        """Return (audiences, users) the level that each plays, and 0 outside the audience.

        highest: whoever can transcode takes the highest level that is played in the audience.
        """
        played = self.watches * quality
        played[self.tiled :] = BACKGROUND_LEVEL
        lifted = self.watches & self.can_transcode & highest
        return np.where(lifted, played.max(axis=1, initial=0, keepdims=True), played)

    def layout(
        self,
        quality: IntArray,
        audience: IntArray,
        level: IntArray,
        takers: BoolArray,
        host: IntArray,
        listeners: BoolArray | None = None,
    ) -> Layout:
        """Return the layout in which parts with the same `host` share a stream.

        listeners: (parts, users) who are in each part's stream. None is its takers.
        """
        stream = np.unique(host, return_inverse=True)[1]
        members = np.zeros((stream.max(initial=-1) + 1, len(quality)), np.bool_)
        part, user = np.nonzero(takers if listeners is None else listeners)
        members[stream[part], user] = True
        if self.problem.grouping == "merged" and len(members):
            # One stream for each set of users, in one order, so that the key is the same however they came about.
            members, place = distinct_sets(members)
            order = order_by_users(members)
            members = members[order]
            stream = np.argsort(order)[place[stream]]
        rate_bps = np.bincount(stream, self.rate_bps[audience, level], len(members)).astype(np.float64)
        part, user = np.nonzero(takers & (audience < self.tiled)[:, None])
        lowered_tiles = (level[part] - quality[user]) * self.audiences.size[audience[part]]
        transcoding_w = float(lowered_tiles @ self.transcode_w[user])
        return Layout(quality, audience, level, takers, stream, members, rate_bps, transcoding_w)

    def selected(self, quality: IntArray, selection: Selection) -> Layout:
        """Return a selection's layout: a stream for each message, or under `merged` for each set of users."""
        problem = self.problem
        levels = np.vstack([selection.levels, self.watches[self.tiled :] * BACKGROUND_LEVEL])
        sent = np.zeros(self.rate_bps.shape, np.bool_)
        sent[np.arange(len(levels))[:, None], levels] = True
        sent[:, 0] = False
        audience, level = np.nonzero(sent)
        takers = levels.astype(np.int16)[audience] == level.astype(np.int16)[:, None]
        if problem.grouping == "merged":
            host = np.arange(len(takers)) if selection.hosts is None else selection.hosts[audience, level]
            # Parts of rate 0 share a stream. It takes no slot, and in any other they would widen the beam for nothing.
            host = np.where(self.rate_bps[audience, level] > 0, host, -1)
            return self.united(self.layout(quality, audience, level, takers, host), stream_limit(problem))
        apart = self.layout(quality, audience, level, takers, np.arange(len(takers)))
        if len(self.watches) == self.tiled:
            return apart
        if problem.grouping == "unicast":
            return self.with_background(apart, np.eye(len(quality), dtype=np.bool_))
        whole = self.with_background(apart, self.watches[self.tiled :])
        return self.split_backgrounds(apart)[0] if refusal(problem, whole.members, whole.rate_bps) else whole

    def selection(self, layout: Layout) -> Selection:
        """Return the selection that has this layout, in which each message is sent once."""
        levels = np.zeros(self.watches.shape, np.int64)
        part, user = np.nonzero(layout.takers)
        levels[layout.audience[part], user] = layout.level[part]
        hosts = np.full(self.rate_bps.shape, -1)
        hosts[layout.audience, layout.level] = layout.stream
        return Selection(levels[: self.tiled], np.where(self.rate_bps > 0, hosts, -1))

    def relabelled(self, layout: Layout, label: IntArray) -> Layout:
        """Return the layout in which the streams on the air are united wherever their labels are equal."""
        host = -1 - np.arange(len(layout.members))
        host[layout.rate_bps > 0] = label
        return self.layout(layout.quality, layout.audience, layout.level, layout.takers, host[layout.stream])

    def united(self, layout: Layout, most: int) -> Layout:
        """Return the layout with its streams united until at most so many are on the air."""
        members, rate_bps = layout.on_air()
        if len(members) <= most:
            return layout
        problem = self.problem
        slots = problem.subcarriers * problem.radio.slots * min(problem.radio.layers, problem.antennas)
        return self.relabelled(layout, unite(members, demands_nats(problem, rate_bps), path_loss(problem), slots, most))

    def with_background(self, layout: Layout, copies: BoolArray) -> Layout:
        """Return the layout with these (copies, users) of the background in place of its own.

        A copy rides in the first stream that has exactly its users, or else has a stream of its own.
        """
        bare = self._bare(layout)
        _, first, place = np.unique(
            distinct_sets(np.vstack([bare.members, copies]))[1], return_index=True, return_inverse=True
        )
        return self.layout(
            layout.quality,
            np.append(bare.audience, np.full(len(copies), self.tiled)),
            np.append(bare.level, np.full(len(copies), BACKGROUND_LEVEL)),
            np.vstack([bare.takers, copies]),
            np.append(bare.stream, first[place[len(bare.members) :]]),
        )

    def split_backgrounds(self, layout: Layout) -> list[Layout]:
        """Return the layout with the background in few of its streams, and with a copy for each user.

        The few are a greedy set cover (Chvátal, 1979). Users who are in no stream share one more.
        """
        members = self._bare(layout).members
        lacking = members.any(axis=0)
        cover = [] if lacking.all() else [~lacking]
        while lacking.any():
            cover.append(members[np.lexsort((members.sum(axis=1), -(members & lacking).sum(axis=1)))[0]])
            lacking = lacking & ~cover[-1]
        each = np.eye(len(layout.quality), dtype=np.bool_)
        return [self.with_background(layout, copies) for copies in (np.array(cover, np.bool_), each)]

    def _bare(self, layout: Layout) -> Layout:
        tiled = layout.audience < self.tiled
        parts = layout.audience[tiled], layout.level[tiled], layout.takers[tiled], layout.stream[tiled]
        return self.layout(layout.quality, *parts)


def order_by_users(members: BoolArray) -> IntArray:
    """Return the order of (streams, users) that puts the first user's streams first."""
    return np.lexsort(np.packbits(~members, axis=1).T[::-1])


def demands_nats(problem: PlanProblem, rate_bps: FloatArray) -> FloatArray:
    """Return the nats that each rate would put on one subcarrier in a single slot."""
    return np.multiply(rate_bps, math.log(2) * problem.radio.slots / problem.radio.bandwidth_hz, dtype=np.float64)


def path_loss(problem: PlanProblem) -> FloatArray:
    """Return (users,) the power that each needs for a given SNR, relative to the weakest user."""
    snr_per_w = problem.snr_per_w()
    return np.asarray(snr_per_w.min() / snr_per_w)


def _audiences_of(problem: PlanProblem) -> Audiences:
    """Return who shares which tiles. With `unicast`, each user who has tiles is an audience."""
    if problem.grouping != "unicast":
        return find_audiences([user.tiles for user in problem.users])
    tiles = [np.unique(user.tiles) for user in problem.users]
    size = np.array([len(own) for own in tiles], dtype=np.int64)
    members = np.eye(len(tiles), dtype=np.bool_)[size > 0]
    return Audiences(members, tuple(own for own in tiles if len(own)), size[size > 0])
