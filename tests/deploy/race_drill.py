"""PATCHes, PUTs and DELETEs race on two replicas, through resends and `kill -9`, with a ledger of every answer.

A PUT leaves one user, named after its key, and a PATCH adds one. So a revision's users are the writes that it is built
on, and each write is sent until its outcome is known. Every revision must then belong to exactly one write.
"""

import contextlib
import random
import re
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import httpx
import psutil

from tests.deploy import nginx
from tests.deploy.programs import wait_until
from tests.deploy.workload import connect, family, marked_scenario
from tests.server import free_port, serving

CELLS = ("a", "b")
WRITERS = 4
ANSWERS_PER_STAGE = 30
METHODS = {"PATCH": 7, "PUT": 2, "DELETE": 1}
# The shares of writes that are sent twice at once, and that are followed by a resend of an old one.
TWINS = 0.2
LATE_RESENDS = 0.2
RETRY_S = 0.2


@dataclass
class Write:
    """revision: what it made. users, created: what its answer showed, unless that came after the revision was gone."""

    method: str
    cell: str
    key: str
    applied: bool = False
    revision: int | None = None
    users: list | None = None
    created: bool | None = None

    def send(self, urls):
        """Send it until the outcome is known, and return the answer."""
        body = marked_scenario(self.key)
        body = {"PUT": body, "PATCH": {"users": {self.key: {"quality": 1, "tiles": [0, 1]}}}}.get(self.method)

        def attempt():
            with contextlib.suppress(httpx.TransportError), connect(random.choice(urls)) as client:
                headers = {"Idempotency-Key": self.key}
                answer = client.request(self.method, f"/v1/cells/{self.cell}", json=body, headers=headers)
                if answer.status_code != 503:
                    return answer
            return time.sleep(RETRY_S)

        return wait_until(attempt, "a replica answers")

    def note(self, answer):
        assert answer.status_code in (200, 201, 204, 404, 409), answer.text
        revision = None
        if answer.status_code in (200, 201):
            revision = answer.json()["revision"]
            self.users = [user["id"] for user in answer.json()["users"]]
            self.created = answer.status_code == 201
        elif answer.status_code == 409 and answer.json()["type"] == "/problems/already-applied":
            revision = int(re.search(r"revision (\d+)", answer.json()["detail"])[1])
        applied = answer.is_success or revision is not None
        assert not self.applied or (applied, revision) == (True, self.revision), f"{self} then got {answer.text}"
        self.applied = applied
        self.revision = revision


class Ledger:
    def __init__(self):
        self.applied = []
        self.refused = 0
        self.resends = 0
        self.kills = 0

    def __str__(self):
        return (
            f"{len(self.applied):,} writes applied, {self.refused:,} refused, {self.resends:,} answered ones sent "
            f"again, {self.kills} processes killed: none lost, none applied twice"
        )

    def write_until(self, stop, urls):
        with ThreadPoolExecutor(2) as twins:
            while not stop.is_set():
                (method,) = random.choices([*METHODS], METHODS.values())
                write = Write(method, random.choice(CELLS), uuid.uuid4().hex)
                answers = twins.map(write.send, [urls] * (1 + (random.random() < TWINS)))
                # One twin may have been refused before the other was applied.
                for answer in sorted(answers, key=lambda each: each.is_success or "already-applied" in each.text):
                    write.note(answer)
                if write.applied:
                    self.applied.append(write)
                else:
                    self.refused += 1
                if self.applied and random.random() < LATE_RESENDS:
                    self.resend(random.choice(self.applied), urls)

    def resend(self, write, urls):
        write.note(write.send(urls))
        self.resends += 1

    def check(self, urls):
        for write in self.applied[-ANSWERS_PER_STAGE:]:
            self.resend(write, urls)
        for cell in CELLS:
            # The last write shows the revision that the store had come to, and whether the cell still existed.
            with connect(urls[0]) as client:
                stored = client.get(f"/v1/cells/{cell}").json().get("scenario")
            last = Write("PUT", cell, uuid.uuid4().hex)
            last.note(last.send(urls))
            writes = [write for write in self.applied if write.cell == cell]
            made = sorted((write for write in writes if write.revision), key=lambda write: write.revision)
            assert [write.revision for write in made] == list(range(1, last.revision)), "a revision has no one write"
            users = None
            for write in made:
                users = [write.key] if write.method == "PUT" else [*users, write.key]
                assert write.users in (None, users), f"{write} is not built on the revision before it"
            assert last.created or [user["id"] for user in stored["users"]] == users, "the last write was lost"
            created = [write.created for write in (*made, last) if write.method == "PUT"]
            deletes = sum(write.method == "DELETE" for write in writes)
            assert created.count(True) <= deletes + 1, "a cell was lost, or deleted twice"
            assert created.count(True) + created.count(None) >= deletes + 1, "a DELETE was lost"


def race(store_url, rounds, redis_server=None):
    """In each round, kill one replica, and later the other with the Redis server if there is one. Restart them all.

    Callers reach a Redis store's replicas through nginx, and those of a SQLite store directly.
    """
    ledger = Ledger()
    stop = threading.Event()
    ports = [free_port() for _ in range(2)]
    urls = [f"http://127.0.0.1:{port}" for port in ports]

    @contextlib.contextmanager
    def replicas():
        with contextlib.ExitStack() as stack:
            pair = [stack.enter_context(serving({"TILECAST_STORE": store_url}, port, wait=False)) for port in ports]
            for replica in pair:
                replica.wait_for("/health/ready")
            yield random.sample(pair, 2)

    def let_writes_run():
        enough = len(ledger.applied) + ANSWERS_PER_STAGE
        wait_until(lambda: len(ledger.applied) >= enough or any(each.done() for each in writers), "writes are applied")
        time.sleep(random.uniform(0, 0.02))

    def kill(replica, store=None):
        let_writes_run()
        workers = family(replica)[1:]
        for victim in filter(None, random.sample([replica, store], 2)):
            victim.process.kill()
            ledger.kills += 1
        wait_until(lambda: not any(map(_running, workers)), "a killed server's workers have ended")

    with contextlib.ExitStack() as stack:
        if redis_server:
            urls = [stack.enter_context(nginx.proxying(ports))]
        pool = stack.enter_context(ThreadPoolExecutor(WRITERS))
        stack.callback(stop.set)
        writers = [pool.submit(ledger.write_until, stop, urls) for _ in range(WRITERS)]
        for _ in range(rounds):
            with replicas() as (one, other):
                kill(one)
                kill(other, redis_server)
            if redis_server:
                redis_server.kill()
                redis_server.start()
        with replicas():
            let_writes_run()
            stop.set()
            for writer in writers:
                writer.result()
            ledger.check(urls)
    return ledger


def _running(worker):
    with contextlib.suppress(psutil.NoSuchProcess):
        return worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE
