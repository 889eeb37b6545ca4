"""What the commands print: tables on standard output, and progress on standard error. All of it is plain text."""

import contextlib
import logging
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from statistics import fmean, median
from typing import Any, TypeVar

from rich import box
from rich.console import Console, JustifyMethod
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table

from tilecast import Plan, Schedule
from tilecast.capacity import Costs
from tilecast.wording import counted, name, names, percent, printable, quantity

Item = TypeVar("Item")

# A file or a pipe has no width to fit, and a wrapped row is harder to search.
UNBOUNDED_WIDTH = 200
# Longer tables are cut, since --json has everything.
MOST_ROWS = 12


def say(text: str) -> None:
    """Print a line at once, with control characters spelled out."""
    print(printable(text), flush=True)


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table under a title. A column whose name starts with > is set to the right."""
    table = Table(box=box.SIMPLE_HEAD, show_header=any(columns), show_edge=False, pad_edge=False)
    for column in columns:
        justify: JustifyMethod = "right" if column.startswith(">") else "left"
        table.add_column(printable(column.removeprefix(">")), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(printable(str(cell)) for cell in row))
    width = None if sys.stdout.isatty() else UNBOUNDED_WIDTH
    console = Console(width=width, markup=False, emoji=False, highlight=False)
    with console.capture() as drawn:
        console.print(printable(title), style="bold")
        console.print(table)
    print("".join(f"{line.rstrip()}\n" for line in drawn.get().splitlines()))


@contextlib.contextmanager
def waiting(message: str) -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    with Console(stderr=True).status(message):
        yield


@contextlib.contextmanager
def showing_compilation() -> Iterator[None]:
    """Print the progress that the engine logs while it compiles its solvers."""
    log = logging.getLogger("service.warm")
    handler = _Notes()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.setLevel(level)
        log.removeHandler(handler)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"tilecast: {record.getMessage()}", file=sys.stderr)


@contextlib.contextmanager
def progress(items: Iterable[Item], total: int, label: str) -> Iterator[Iterable[Item]]:
    """Give the items back, with a bar that follows them if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield items
        return
    columns = (TextColumn(label), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        yield bar.track(items, total)


def describe_cell(scenario: dict[str, Any], users: int) -> str:
    return f"{counted(users, 'viewer')}, {describe_radio(scenario['radio'])}"


def describe_radio(radio: dict[str, Any]) -> str:
    unit = "subcarrier" if radio.get("nr") is None else "NR resource block"
    layers: int = radio.get("layers", 1)
    sizes = f"{counted(radio['antennas'], 'antenna')}, {counted(radio['subcarriers'], unit)}"
    return sizes + f", {layers} layers" * (layers > 1)


def print_users(scenario: dict[str, Any], plan: Plan) -> None:
    rows = []
    for asked, user in zip(scenario["users"], plan.users, strict=True):
        messages = [message for message in plan.messages if user.id in message.users]
        sent = _listed({message.level for message in messages})
        streams = sum(user.id in stream.users for stream in plan.streams)
        rows.append((name(user.id), len(user.tiles), asked["quality"], sent, user.quality, streams))
    title = f"Plan for {describe_cell(scenario, len(plan.users))}, in {plan.solve_ms:,.0f} ms"
    title += _cut("first", len(rows))
    print_table(title, ("user", ">tiles", ">wants level", ">is sent", ">plays", ">streams"), rows[:MOST_ROWS])
    if plan.reason:
        print(f"{printable(plan.reason)}\n")
    if plan.timed_out:
        print("The time limit cut the search short: raise selection.time_limit_ms.\n")


def print_streams(plan: Plan, schedules: Sequence[Schedule]) -> None:
    rows = []
    largest = sorted(range(len(plan.streams)), key=lambda number: -plan.streams[number].rate_bps)[:MOST_ROWS]
    for number in sorted(largest):
        stream = plan.streams[number]
        tiles = sum(len(message.tiles) for message in plan.messages if message.stream == number)
        held = fmean(_held(schedule, number) for schedule in schedules)
        power = quantity(fmean(s.streams[number].power_w for s in schedules), "W")
        carried = f"{tiles} + background" if stream.background else tiles
        rows.append((number, names(stream.users), carried, quantity(stream.rate_bps, "b/s"), f"{held:.1f}", power))
    title = f"Streams{_cut('largest', len(plan.streams))}, mean of {counted(len(schedules), 'frame')}"
    print_table(title, (">stream", "users", ">tiles", ">rate", ">subcarriers", ">power"), rows)


def _held(schedule: Schedule, stream: int) -> float:
    """Return the subcarriers that a stream holds, as a mean over the slots. A second layer takes none."""
    grants = schedule.grants
    return float((grants.share * grants.width)[(grants.stream == stream) & (grants.layer == 0)].sum())


def print_blocks(schedule: Schedule) -> None:
    """Print an NR schedule's first transport blocks, and nothing for any other."""
    if not schedule.blocks:
        return
    rows = [
        (block.slot, block.stream, _ranges(block.rbgs), block.mcs, block.rank, f"{block.size_bits:,}", block.dmrs_port)
        for block in schedule.blocks[:MOST_ROWS]
    ]
    title = f"Transport blocks of frame {schedule.frame}{_cut('first', len(schedule.blocks))}"
    print_table(title, (">slot", ">stream", "resource block groups", ">MCS", ">rank", ">bits", ">DMRS port"), rows)


def print_frames(plan: Plan, schedules: Sequence[Schedule]) -> None:
    # With NR the bound is too far below any schedule to tell anything.
    is_bounded = schedules[0].occupancy is None
    rows = []
    for s in schedules[:MOST_ROWS]:
        bound = {"lower bound": quantity(s.lower_bound_w, "W"), "gap": percent(s.gap)} if is_bounded else {}
        figures = {"frame": s.frame, **Costs.of([s]).shown(), **bound, "time": f"{s.solve_ms:,.2f} ms"}
        rows.append(
            (*figures.values(), s.status + f", {len(s.shed)} shed" * bool(s.shed) + ", timed out" * s.timed_out)
        )
    columns = (*(f">{figure}" for figure in figures), "status")
    print_table(f"Frames{_cut('first', len(schedules))}, by method {schedules[0].method}", columns, rows)
    print(f"Means: {Costs.of(schedules)}, and {quantity(plan.transcoding_power_w, 'W')} of transcoding.")
    if is_bounded:
        gaps = [schedule.gap for schedule in schedules]
        print(f"Proven gap to the least power: median {percent(median(gaps))}, worst {percent(max(gaps))}.")
    if degraded := [schedule for schedule in schedules if schedule.status == "degraded"]:
        first = degraded[0]
        print(f"Degraded: {len(degraded)} of {len(schedules)}. Frame {first.frame}: {printable(first.reason or '')}")


def _listed(numbers: set[int]) -> str:
    return names([str(number) for number in sorted(numbers)]) or "-"


def _ranges(numbers: Sequence[int]) -> str:
    """Write 0, 1, 2, 5 as 0-2, 5."""
    runs = ([number for _, number in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]))
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _cut(which: str, count: int) -> str:
    return f" (the {which} {MOST_ROWS} of {count}; --json has all)" if count > MOST_ROWS else ""
