"""`tilecast figures`: list the trials, run those that the journal lacks, here or on Dask, and draw."""

import contextlib
import dataclasses
import functools
import hashlib
import json
import logging
import sys
import warnings
from argparse import Namespace
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any

import solvers
from solvers.frame import fast
from solvers.methods import FRAME_METHODS
from solvers.plan import planner
from tilecast import figures
from tilecast.commands.flags import DRAWS, QUICK_DRAWS
from tilecast.commands.inputs import NR_RADIO, TRACE_FLAGS, refuse, trace_for
from tilecast.commands.outputs import check_output, check_table, write_table
from tilecast.commands.terminal import progress, say
from tilecast.errors import FileError, UsageError
from tilecast.figures import (
    MOST_USERS,
    SWEEPS,
    Outcomes,
    Row,
    Setting,
    Trial,
    View,
    fixed_views,
    run_trial,
    summarise,
    tiles_of,
)
from tilecast.plots.figures import draw_overview, draw_sweep, draw_views
from tilecast.synthetic import synthetic_trace

SYNTHETIC_VIEWERS = 30
SYNTHETIC_S = 60
# Lines of progress in a log, where there is no bar.
LOG_LINES = 20
# A Row's fields after its value and scheme.
FIGURES = [field.name for field in dataclasses.fields(Row)][3:]
SCHEME_COLUMNS = ("scheme", "grouping", "selection", "method", "draws")
VIEW_COLUMNS = ("user", "yaw_deg", "pitch_deg", "tiles")
Results = Generator[tuple[Trial, Outcomes], None, None]
CONNECT_S = 10
# How long a cluster may take to show its first worker.
FIRST_WORKER_S = 120
_INSTALL = "run `pip install 'dask[distributed]'`"


def run(arguments: Namespace) -> None:
    audience, viewers = _audience(arguments)
    setting = _setting(arguments)
    sweeps = [sweep for sweep in SWEEPS if sweep.name in (arguments.only or [sweep.name])]
    out = _prepared(arguments.out, arguments.trace)
    draws = arguments.draws or (QUICK_DRAWS if arguments.quick else DRAWS)
    points = {sweep: sweep.trials(audience, draws, arguments.seed, arguments.quick, setting) for sweep in sweeps}
    trials = dict.fromkeys(trial for values in points.values() for each in values.values() for trial in each)
    journal = Journal(out / "trials.jsonl")
    # Draw by draw, so that the time left is foreseen well and a run cut short has whole draws.
    _run_missing(sorted(trials, key=lambda trial: trial.draw), journal, arguments)

    caption = f"{viewers}; {setting}"
    for sweep, values in points.items():
        outcomes = {value: [journal[trial] for trial in each] for value, each in values.items()}
        if not (rows := list(summarise(sweep.name, outcomes, setting.schemes))):
            raise UsageError(f"no scheme can carry the figure `{sweep.name}`; lower --tile-rates-bps")
        write_table(out / f"{sweep.name}.csv", (sweep.name, *SCHEME_COLUMNS, *FIGURES), map(_cells, rows))
        draw_sweep(out / f"{sweep.name}.png", sweep, rows, caption)
        say(f"{out / sweep.name}.png")
        if sweep.name == "users":
            draw_overview(out / "overview.png", [row for row in rows if row.value == rows[-1].value], caption)
            say(str(out / "overview.png"))
    views = fixed_views(audience)
    write_table(out / "views.csv", VIEW_COLUMNS, ([k + 1, *view, len(tiles_of(view))] for k, view in enumerate(views)))
    draw_views(out / "views.png", views, viewers)
    say(str(out / "views.png"))


def _setting(arguments: Namespace) -> Setting:
    if any(low >= high for low, high in pairwise(arguments.tile_rates_bps)):
        raise UsageError("--tile-rates-bps must rise from each level to the next")
    slots = arguments.slots or (NR_RADIO["slots"] if arguments.nr else 1)
    return Setting(slots, tuple(arguments.tile_rates_bps), tuple(dict.fromkeys(arguments.method)), arguments.nr)


def _cells(row: Row) -> list[object]:
    scheme = row.scheme
    figures = (f"{getattr(row, figure):.5g}" for figure in FIGURES)
    return [row.value, scheme.name, scheme.grouping, scheme.selection, scheme.method, row.draws, *figures]


def _audience(arguments: Namespace) -> tuple[list[View], str]:
    """Return everyone's view at the chosen time, and a caption that says whose they are."""
    if arguments.trace:
        trace = trace_for(arguments)
    else:
        refuse(arguments, TRACE_FLAGS, "describes a trace; pass one with --trace")
        trace = synthetic_trace(SYNTHETIC_VIEWERS, SYNTHETIC_S, arguments.seed)
    if len(trace.users) < MOST_USERS:
        raise FileError(arguments.trace, f"the figures need {MOST_USERS} viewers, but it has {len(trace.users)}")
    views = [(pose.yaw_deg, pose.pitch_deg) for pose in trace.at(trace.start_s + arguments.time_s).values()]
    if len(views) < MOST_USERS:
        raise UsageError(
            f"the figures need {MOST_USERS} viewers, but at {arguments.time_s:g} s there are {len(views)}; "
            f"pass another --time-s, below {trace.end_s - trace.start_s:g}"
        )
    source = f"viewers of {arguments.trace.name}" if arguments.trace else "made-up viewers"
    return views, f"{len(views)} {source} at {arguments.time_s:g} s"


def _prepared(out: Path, trace: Path | None) -> Path:
    """Make the folder, and refuse now what could not be written after the work."""
    if out.exists() and not out.is_dir():
        raise FileError(out, "it is a file; name a folder with --out")
    out.mkdir(parents=True, exist_ok=True)
    for sweep in SWEEPS:
        check_table(out / f"{sweep.name}.csv", (sweep.name, *SCHEME_COLUMNS), [trace])
    check_table(out / "views.csv", VIEW_COLUMNS, [trace])
    for name in ("views", "overview", *(sweep.name for sweep in SWEEPS)):
        check_output(out / f"{name}.png", [trace])
    check_output(out / "trials.jsonl", [trace])
    return out


def _run_missing(trials: Sequence[Trial], journal: "Journal", arguments: Namespace) -> None:
    missing = [trial for trial in trials if trial not in journal]
    done = len(trials) - len(missing)
    _say(f"{len(trials)} trials" + (f", {done} of them done before" if done else ""))
    results = run_trials(missing, arguments.workers, arguments.scheduler)
    try:
        with contextlib.closing(results), progress(results, len(missing), "Trials") as finished:
            for trial, outcomes in finished:
                journal.add(trial, outcomes)
                done += 1
                if not sys.stderr.isatty() and (len(trials) - done) % max(1, len(trials) // LOG_LINES) == 0:
                    _say(f"{done} of {len(trials)}")
    except KeyboardInterrupt:
        _say(f"{done} of {len(trials)} trials are kept; give the same command again to resume")
        raise


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@functools.cache
def code_digest() -> str:
    """Return a digest of the code that decides a trial's outcomes, so that an edited method is run again."""
    paths = [*sorted(Path(solvers.__file__).parent.rglob("*.py")), Path(figures.__file__)]
    for module in (method.module for method in FRAME_METHODS.values() if not method.module.startswith("solvers.")):
        spec = None if module.endswith(".py") else find_spec(module)
        if (path := Path((spec and spec.origin) or module)).is_file():
            paths.append(path)
    return hashlib.sha256("".join(path.read_text(encoding="utf-8") for path in paths).encode()).hexdigest()


class Journal:
    """Trials are known by their contents: another trace, seed or release never picks up the wrong results."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._done: dict[str, Outcomes] = {}
        text = path.read_bytes() if path.exists() else b""
        for line in text.splitlines():
            with contextlib.suppress(ValueError, KeyError, TypeError):  # A line that a crash cut off is run again.
                entry = json.loads(line)
                self._done[entry["key"]] = entry["outcomes"]
        with path.open("ab") as file:
            file.write(b"\n" if text and not text.endswith(b"\n") else b"")

    def __contains__(self, trial: Trial) -> bool:
        return _key(trial) in self._done

    def __getitem__(self, trial: Trial) -> Outcomes:
        return self._done[_key(trial)]

    def add(self, trial: Trial, outcomes: Outcomes) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps({"key": _key(trial), **dataclasses.asdict(trial), "outcomes": outcomes}) + "\n")
        self._done[_key(trial)] = outcomes


def _key(trial: Trial) -> str:
    return hashlib.sha256(f"{code_digest()}{trial}".encode()).hexdigest()[:24]


def run_trials(trials: Sequence[Trial], workers: int | None, scheduler: str | None) -> Results:
    """Yield each trial with its outcomes, as they finish."""
    if not trials:
        return
    if workers != 1 and find_spec("distributed") is None:
        if workers or scheduler:
            raise UsageError(f"{'--scheduler' if scheduler else '--workers'} needs Dask: {_INSTALL}")
        warnings.warn(f"running on one core; to use them all, {_INSTALL}", stacklevel=1)
        workers = 1
    if scheduler is None:
        # Compiled once here, and not by every local worker or within a timed frame.
        fast.warm_up()
        planner.warm_up()
    if workers == 1:
        yield from ((trial, run_trial(trial)) for trial in trials)
        return
    with _local_client(workers) if scheduler is None else _remote_client(scheduler) as client:
        yield from _on_dask(client, trials)


@contextlib.contextmanager
def _local_client(workers: int | None) -> Generator[Any, None, None]:
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )
    with cluster, Client(cluster) as client:
        yield client


@contextlib.contextmanager
def _remote_client(address: str) -> Generator[Any, None, None]:
    from distributed import Client

    # A lost scheduler is reported in one line below, and needs no traceback as well.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=CONNECT_S)
    except (OSError, ValueError, RuntimeError) as error:
        raise UsageError(f"no Dask scheduler answers at {address}; give the address that it printed") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=FIRST_WORKER_S)
        except TimeoutError as error:
            raise UsageError(f"the scheduler has no workers; start some with `dask worker {address}`") from error
        yield client


def _on_dask(client: Any, trials: Sequence[Trial]) -> Results:
    from distributed import KilledWorker, as_completed

    try:
        # Not pure, so that Dask neither hashes the trials nor shares them with another run.
        futures = client.map(_run_checked, trials, digest=code_digest(), pure=False)
        trial_of = {future.key: trial for future, trial in zip(futures, trials, strict=True)}
        for future in as_completed(futures):
            yield trial_of[future.key], future.result()
    except (CancelledError, KilledWorker, RuntimeError, ImportError) as error:
        raise OSError(
            f"Dask could not finish a trial ({error!r}); check that the scheduler and the workers are up, and have "
            "this release of Tilecast, and give the same command again to resume"
        ) from error


def _run_checked(trial: Trial, digest: str) -> Outcomes:
    if digest != code_digest():
        raise UsageError("a Dask worker has other Tilecast code than this machine; install the same on all")
    return run_trial(trial)
