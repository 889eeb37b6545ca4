"""The rules that a plan's streams must keep at any power, so that each frame has room for all and ends in time."""

from solvers.arrays import BoolArray, FloatArray, IntArray
from solvers.frame.problem import Nr
from solvers.plan.problem import PlanProblem

# A frame weighs every stream on every subcarrier. These bound its time and memory, whatever the number of slots.
MAX_STREAM_SUBCARRIER_PAIRS = 2**22
MAX_MERGED_STREAMS = 2048
# The most G-RNTIs that any headset can join.
MAX_GROUPS_PER_USER = 8


def stream_limit(problem: PlanProblem) -> int:
    """Return the most streams that a plan may have."""
    resources = problem.subcarriers * problem.radio.slots * problem.radio.layers
    limit = min(resources, max(1, MAX_STREAM_SUBCARRIER_PAIRS // problem.subcarriers))
    return min(limit, MAX_MERGED_STREAMS) if problem.grouping == "merged" or problem.spatial else limit


def refusal(problem: PlanProblem, members: BoolArray, rate_bps: FloatArray) -> str | None:
    """Return in words why no frame could carry these (streams, users), with the ways out, or None."""
    if not members.size:
        return None
    on_air = members[rate_bps > 0] if problem.grouping == "merged" else members
    rule = _broken_nr_rule(problem, problem.radio.nr, members) if problem.radio.nr else None
    rule = rule or _broken_rule(problem, on_air)
    return rule and f"grouping `{problem.grouping}` {rule[0]}: use grouping `merged`, {rule[1]}"


def _broken_rule(problem: PlanProblem, members: BoolArray) -> tuple[str, str] | None:
    """Return the rule and a way out."""
    radio = problem.radio
    streams = len(members)
    resources = problem.subcarriers * radio.slots
    if streams > resources * radio.layers:
        room = f"subcarriers × slots{' × layers' * (radio.layers > 1)} is {resources * radio.layers}"
        slots = -(-streams // (problem.subcarriers * radio.layers))
        return f"needs {streams} streams, but {room}", f"raise radio.slots to {slots}, or add subcarriers"
    if streams > (most := stream_limit(problem)):
        return f"needs {streams} streams, but a frame of this cell may have at most {most}", "or fewer users or tiles"
    if (each := members.sum(axis=0)).max() > resources:
        return f"{_busiest(problem, each)} streams, but subcarriers × slots is {resources}", "or raise radio.slots"
    return None


def _broken_nr_rule(problem: PlanProblem, nr: Nr, members: BoolArray) -> tuple[str, str] | None:
    radio = problem.radio
    streams = len(members)
    each = members.sum(axis=0)
    own = members[members.sum(axis=1) == 1].sum(axis=0)
    if (groups := each - own).max() > nr.groups_per_user:
        rule = f"radio.nr.groups_per_user is {nr.groups_per_user}"
        way_out = f"or raise that to {groups.max()}" if groups.max() <= MAX_GROUPS_PER_USER else "which keeps that rule"
        return f"{_busiest(problem, groups)} groups, but {rule}, besides one stream of its own", way_out
    if own.max() > 1:
        return f"{_busiest(problem, own)} streams of its own, but NR allows one", "which unites them"
    if each.max() > radio.slots:
        rule = f"a user takes one block in a slot, and radio.slots is {radio.slots}"
        return f"{_busiest(problem, each)} streams, but {rule}", "or raise radio.slots"
    if streams > (blocks := radio.slots * nr.blocks_per_slot):
        return f"needs {streams} streams, but slots × radio.nr.blocks_per_slot is {blocks}", "or raise either"
    if streams > (room := radio.slots * radio.layers * -(-problem.subcarriers // nr.rbg_size)):
        return f"needs {streams} streams, but slots × layers × resource block groups is {room}", "or raise radio.slots"
    return None


def _busiest(problem: PlanProblem, count: IntArray) -> str:
    return f"puts user {problem.users[int(count.argmax())].id} in {count.max()}"
