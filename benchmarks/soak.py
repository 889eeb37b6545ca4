"""The long drills, against servers that it starts on loopback: `python -m benchmarks.soak [DRILL ...]`.

Each drill checks every answer, is bounded in count and in time, and fails if the service breaks its promise.
"""

import argparse
import sys
import tempfile
import traceback
from pathlib import Path

import numpy as np
import pytest

from service.http.middleware import RETRY_AFTER_S
from tests.deploy import nginx
from tests.deploy.failover_drill import fail_over
from tests.deploy.fairness_drill import beside_a_heavy_cell
from tests.deploy.memory_drill import endure
from tests.deploy.overload_drill import CROWDED_CELL, overload
from tests.deploy.programs import RedisServer
from tests.deploy.race_drill import race
from tests.deploy.workload import scenario
from tests.server import serving

MAX_GROWTH = 0.05
WARM_UP_FRAMES = 5_000
OVERLOAD = 10
FAILOVER_STAGES = 4
MIB = 2**20


def memory_drill(options: argparse.Namespace, folder: Path) -> None:
    with serving() as server:
        run = endure(server, options.frames, min(WARM_UP_FRAMES, options.frames), options.seconds)
    growth = run.final_bytes / run.warm_bytes - 1
    print(f"  {run.frames:,} frames: {run.warm_bytes / MIB:.1f} to {run.final_bytes / MIB:.1f} MiB, {growth:+.2%}")
    assert run.frames == options.frames, "out of time: raise --seconds or lower --frames"
    assert growth < MAX_GROWTH


def overload_drill(options: argparse.Namespace, folder: Path) -> None:
    with serving() as server:
        for cell in (CROWDED_CELL, scenario()):
            run = overload(server, cell, OVERLOAD, min(options.seconds, 10))
            print(f"  {len(cell['users'])} users: sent {run.factor:.1f}× what the server can serve. In idle frames:")
            for name, times_s in (("200", run.served_s), ("503", run.refused_s)):
                assert times_s, f"no answer was a {name}"
                p50, p99, worst = np.percentile(times_s, [50, 99, 100]) / run.idle_s
                print(f"    {len(times_s):,} × {name}: p50 {p50:.2f}, p99 {p99:.2f}, worst {worst:.2f}")
            assert max(run.refused_s) < RETRY_AFTER_S, "a refusal took longer than the wait that it asks for"
            # A refusal costs processor time too, so with a bounded number of callers the factor may not be reached.
            assert cell is not CROWDED_CELL or run.factor > 2, "the machine is too busy to overload the server"


def fairness_drill(options: argparse.Namespace, folder: Path) -> None:
    with serving({"TILECAST_FRAME_THREADS": 2}) as server:
        for callers in (2, 8):
            run = beside_a_heavy_cell(server, callers, min(options.seconds, 10))
            light_ms, heavy_ms = 1e3 * run.light_alone_s, 1e3 * run.heavy_alone_s
            p50, p99, worst = 1e3 * np.percentile(run.light_s, [50, 99, 100])
            print(f"  alone, a light frame takes {light_ms:.1f} ms and a heavy one {heavy_ms:.0f} ms")
            print(f"    beside {callers} heavy callers: p50 {p50:.1f} ms, p99 {p99:.1f} ms, worst {worst:.1f} ms")
            if run.refused_s:
                print(f"    {len(run.refused_s):,} heavy frames refused: p50 {1e3 * np.median(run.refused_s):.0f} ms")
            assert p99 < heavy_ms / 2, "light frames waited for heavy ones"


def sqlite_drill(options: argparse.Namespace, folder: Path) -> None:
    print(f"  {race(f'sqlite:///{folder}/cells.db', options.rounds)}")


def redis_drill(options: argparse.Namespace, folder: Path) -> None:
    with RedisServer(folder) as store:
        print(f"  {race(store.url, options.rounds, store)}")


def failover_drill(options: argparse.Namespace, folder: Path) -> None:
    with (
        RedisServer(folder) as store,
        serving({"TILECAST_STORE": store.url}) as one,
        serving({"TILECAST_STORE": store.url}) as other,
        nginx.proxying([one.port, other.port]) as url,
    ):
        frames = fail_over(url, (one, other), store.url, min(options.frames // FAILOVER_STAGES, 2_000))
    print(f"  {frames:,} frames through a kill, a restart and a drain: none failed")


DRILLS = {
    "memory": memory_drill,
    "overload": overload_drill,
    "fairness": fairness_drill,
    "race-sqlite": sqlite_drill,
    "race-redis": redis_drill,
    "failover": failover_drill,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("drills", nargs="*", metavar="DRILL", help=f"{', '.join(DRILLS)} (default: all)")
    parser.add_argument("--frames", type=int, default=100_000, help="frames after the warm-up (%(default)s)")
    parser.add_argument("--rounds", type=int, default=20, help="rounds of kill -9 (%(default)s)")
    parser.add_argument("--seconds", type=float, default=900, help="time limit of the drills under load (%(default)s)")
    options = parser.parse_args()
    if unknown := set(options.drills) - set(DRILLS):
        parser.error(f"no drill {', '.join(sorted(unknown))}: choose from {', '.join(DRILLS)}")
    if not (options.frames > 0 and options.rounds > 0 and options.seconds > 0):
        parser.error("--frames, --rounds and --seconds must be above 0")

    failed = []
    for name in options.drills or DRILLS:
        print(name, flush=True)
        with tempfile.TemporaryDirectory(prefix="tilecast-soak-") as folder:
            try:
                DRILLS[name](options, Path(folder))
            except pytest.skip.Exception as missing:
                print(f"  skipped: {missing}")
            except Exception:
                traceback.print_exc()
                failed.append(name)
    if failed:
        print(f"failed: {', '.join(failed)}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
