"""Ways to make a layout at any levels, from who may share a stream."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from solvers.arrays import BoolArray, FloatArray, IntArray
from solvers.geometry.audiences import distinct_sets
from solvers.plan.grouping.hierarchy import groups_of
from solvers.plan.problem import PlanProblem, Selection
from solvers.plan.streams.layout import Content, Layout


@dataclass(frozen=True, slots=True, eq=False)
class Recipe:
    """Each group has one stream, with the union of its users' tiles, and a user in no group has one of its own.

    groups: (groups, users). None is one for each level played. Only those of a `kept` recipe may overlap.
    quality: (users,) the levels that the groups were formed for, and 0 for a user who was not there.
    transcodes: whoever can takes the highest level that its group plays of those tiles.
    own_below: tiles leave the group's stream for their viewers' own, if sending them to each costs less than this many
        times what sending them to the group's dearest user would.
    max_streams: if not None, each set of a group's users who take the same tiles has a stream instead, and these are
        united until they are at most so many.
    common_background: the background goes to all in one stream, and not to each group in its own.
    kept: the groups are the last plan's, so a user stays in its group even if it takes nothing from it.
    """

    groups: BoolArray | None
    quality: IntArray
    transcodes: bool = False
    own_below: float = 0.0
    max_streams: int | None = None
    common_background: bool = False
    kept: bool = False


def unicast(quality: IntArray) -> Recipe:
    return Recipe(np.zeros((0, len(quality)), np.bool_), quality)


def previous_recipe(problem: PlanProblem, quality: IntArray) -> Recipe | None:
    """Return the groups of the cell's last plan. `quality` stands in for its levels if those are not known."""
    if not problem.previous:
        return None
    members = np.zeros((len(problem.previous), len(problem.users)), np.bool_)
    for stream, own in enumerate(problem.previous):
        members[stream, list(own)] = True
    played = quality * members.any(axis=0) if problem.previous_quality is None else problem.previous_quality
    return Recipe(members[members.sum(axis=1) > 1], played, kept=True)


def groups_at(recipe: Recipe, content: Content, quality: IntArray) -> BoolArray:
    """Return a recipe's groups for other levels, or after users have joined.

    A user whose level has not moved with its group's goes to the group that shares most of its tiles at that level. If
    none shares half of them, such users form one group for each level.
    """
    if recipe.groups is None:
        return groups_of(quality)
    groups = recipe.groups.copy()
    step = quality - recipe.quality
    if recipe.max_streams is not None or not len(groups) or not step.any():
        return groups
    strays = recipe.quality == 0
    for group in groups:
        steps, count = np.unique(step[group], return_counts=True)
        leaving = group & (step != steps[count.argmax()]) & ~(content.can_transcode & recipe.transcodes)
        strays |= leaving
        group &= ~leaving
    levels = content.levels(quality)[: content.tiled]
    sent = (levels[:, None, :] == np.arange(content.rate_bps.shape[1])[:, None]) @ groups.T
    for user in np.flatnonzero(strays):
        own = np.flatnonzero(levels[:, user])
        shared = content.audiences.size[own] @ sent[own, quality[user]]
        if 2 * shared.max() > content.audiences.size[own].sum():
            groups[shared.argmax(), user] = True
    homeless = strays & ~groups.any(axis=0)
    groups = np.vstack([groups, groups_of(np.where(homeless, quality, -np.arange(len(quality))))])
    return np.asarray(groups[groups.sum(axis=1) > 1])


def lay_out(recipe: Recipe, content: Content, quality: IntArray, price: FloatArray) -> Layout:
    """Return a recipe's layout at these levels. price: (users,) what a bit costs in each one's own stream."""
    if content.problem.grouping in ("paper", "unicast"):
        return content.selected(quality, Selection(content.levels(quality, recipe.transcodes)[: content.tiled]))
    # Each (audience, user) pair is given a host: one of the groups, or else the user itself, or everyone.
    groups = groups_at(recipe, content, quality)
    users = len(quality)
    hosts = np.vstack([groups, np.eye(users, dtype=np.bool_), np.ones(users, np.bool_)])
    audience, user = np.nonzero(content.watches)
    played = content.levels(quality)[audience, user]
    host = hosts.argmax(axis=0)[user]
    if groups.sum(axis=0).max(initial=0) > 1:
        host = _widest_hosts(hosts[:-1], _numbered(audience, played * (not recipe.transcodes)), user)
    if recipe.common_background:
        host[audience == content.tiled] = len(hosts) - 1

    level = played
    if recipe.transcodes:
        shared = _numbered(audience, host)
        highest = np.zeros(len(shared), np.int64)
        np.maximum.at(highest, shared, played)
        level = np.where(content.can_transcode[user], highest[shared], played)
    part = _numbered(audience, host, level)
    if recipe.own_below:
        rare = np.bincount(part, price[user])[part] < recipe.own_below * (hosts * price).max(axis=1)[host]
        host = np.where(rare, len(groups) + user, host)
        level = np.where(rare, played, level)
        part = _numbered(audience, host, level)

    first = np.unique(part, return_index=True)[1]
    takers = np.zeros((len(first), users), np.bool_)
    takers[part, user] = True
    parts = quality, audience[first], level[first], takers
    if recipe.max_streams is not None:
        return content.united(content.layout(*parts, distinct_sets(takers)[1]), recipe.max_streams)
    layout = content.layout(*parts, host[first], hosts[host[first]] if recipe.kept else None)
    return dataclasses.replace(layout, kept=recipe.kept)


def _widest_hosts(hosts: BoolArray, message: IntArray, user: IntArray) -> IntArray:
    """Return for each pair the user's host that reaches most of the message's takers, and of those the smallest."""
    takers = np.zeros((message.max(initial=0) + 1, hosts.shape[1]), np.float32)
    takers[message, user] = 1
    reach = takers @ hosts.T.astype(np.float32) - hosts.sum(axis=1) / (hosts.shape[1] + 1)
    return np.asarray(np.where(hosts.T[user], reach[message], -1).argmax(axis=1))


def _numbered(*columns: IntArray) -> IntArray:
    """Return each row's place among the distinct rows of these columns."""
    row = np.ravel_multi_index(columns, [column.max(initial=0) + 1 for column in columns])
    return np.unique(row, return_inverse=True)[1]
