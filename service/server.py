"""`tilecast serve`: start, get warm, serve, and drain on SIGTERM."""

import contextlib
import gc
import logging
import signal
import socket
import sys
import threading
from typing import TYPE_CHECKING

import uvicorn

from service.cells import Cells
from service.logs import logging_to_stderr, printable
from service.metrics import Metrics
from service.settings import BadSetting, Settings, check_variables, is_loopback, read_settings
from service.stores import open_store
from service.stores.base import StoreUnusable
from service.warm import FAMILIES, reporting_progress, warm_up_beside_requests, warm_up_frames
from service.work.processes import Processes

if TYPE_CHECKING:
    from service.http.operations import Operations

_log = logging.getLogger(__name__)

# How long a thread may keep the GIL from a frame that wants it. Python's own 5 ms is ten slots.
_SWITCH_INTERVAL_S = 0.0005
# Time for kernels that are being loaded from their cache, which would crash a process that exits meanwhile.
_FINISH_LOADING_S = 3.0
_BACKLOG = 4096
# Longer than nginx keeps an idle connection, so that it never sends a request into one that we are closing.
_KEEP_ALIVE_S = 75
_LONGEST_HEAD_BYTES = 64 * 2**10


class CannotStart(SystemExit):
    """Ends the program with status 1 and one line that says why."""

    def __init__(self, reason: object) -> None:
        super().__init__(printable(f"tilecast serve: {reason}"))


def serve(host: str = "127.0.0.1", port: int = 8000) -> None:
    """Serve until SIGTERM or Ctrl-C. Port 0 picks a free one, and the log names it."""
    try:
        settings = read_settings()
        with logging_to_stderr(settings.log_level), contextlib.ExitStack() as stack:
            for name in check_variables(settings):
                _log.warning("%s is not a setting, and is ignored", name)
            _run(settings, stack.enter_context(_listen(host, port, settings)), stack)
    except (BadSetting, StoreUnusable) as error:
        raise CannotStart(error) from None


def _run(settings: Settings, listener: socket.socket, stack: contextlib.ExitStack) -> None:
    store = open_store(settings.store, settings.max_cells, allow_volatile=settings.allow_volatile_store)
    cells = stack.enter_context(contextlib.closing(Cells(store)))
    metrics = Metrics()
    planners, slow = (
        stack.enter_context(contextlib.closing(Processes(settings.worker_memory_bytes, metrics.workers_lost.inc)))
        for _ in range(2)
    )
    # The worker starts first, so that it loads its libraries while this process loads these.
    planners.start_one()
    from service.http.app import create_app
    from service.http.operations import Operations

    operations = Operations(settings, cells, planners, slow, metrics)
    config = uvicorn.Config(
        create_app(operations),
        # httptools drops the body of a request that offers HTTP/2, and puts no bound on the headers.
        http="h11",
        h11_max_incomplete_event_size=_LONGEST_HEAD_BYTES,
        # uvloop accepts one connection in each turn, so under load new callers and health checks would wait seconds.
        loop="asyncio",
        backlog=_BACKLOG,
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_S,
        timeout_graceful_shutdown=settings.drain_s,
    )
    server = uvicorn.Server(config)
    host, port = listener.getsockname()[:2]
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    _log.info("listening on %s and loading the solvers. A first start compiles them, which takes about a minute", url)
    failed = threading.Event()
    warming = (planners, operations, server, url, failed)
    warmer = threading.Thread(target=_get_warm, args=warming, name="warm-up", daemon=True)
    warmer.start()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    if threading.current_thread() is threading.main_thread():
        # Uvicorn raises the signal again after draining, which would end the process before the store is closed.
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, server.handle_exit))
    _allow_all_files()
    server.run([listener])
    if operations.warm:
        warmer.join(_FINISH_LOADING_S)
    if failed.is_set():
        raise CannotStart("the solvers could not be loaded: the lines above say why")
    _log.info("stopped")


def _listen(host: str, port: int, settings: Settings) -> socket.socket:
    try:
        found = socket.getaddrinfo(host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        if not settings.keys and not is_loopback(reachable := settings.published_on or str(address[0])):
            raise CannotStart(
                f"anyone who can reach {reachable} could read and delete every cell: set TILECAST_API_KEYS, or stay on "
                "127.0.0.1. For a container whose port is published only there, set TILECAST_PUBLISHED_ON=127.0.0.1"
            )
        listener = socket.create_server((str(address[0]), port), family=family, backlog=_BACKLOG)
    except (OSError, OverflowError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise CannotStart(
            f"cannot listen on {host}:{port}: {reason.partition(' (while')[0]}. Give another --host or --port"
        ) from None
    # Connections inherit this. Without it, an answer's body would wait 40 ms for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _allow_all_files() -> None:
    """At the usual limit of 1,024, further callers would wait unanswered rather than be told to retry."""
    if sys.platform != "win32":
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def _get_warm(
    planners: Processes, operations: "Operations", server: uvicorn.Server, url: str, failed: threading.Event
) -> None:
    """The worker compiles whatever is not cached, so that this process only has to load it, and stays responsive."""
    try:
        from threadpoolctl import threadpool_limits

        import solvers.frame.fast  # noqa: F401

        with reporting_progress("one_layer"):
            planners.wait_for_one()
        warm_up_frames()
        # Frames already run side by side. BLAS threads would only spin against them.
        threadpool_limits(1)
    except Exception:
        if not server.should_exit:
            _log.exception("the solvers could not be loaded")
            failed.set()
            server.should_exit = True
        return
    # What is loaded now stays, so a garbage collection in the middle of a frame need not look at it.
    gc.freeze()
    operations.warm = True
    _log.info("ready: the viewer is at %s/ and the API explorer at %s/docs", url, url)
    _warm_the_rest(operations, server)


def _warm_the_rest(operations: "Operations", server: uvicorn.Server) -> None:
    """Layers and NR come after the server is ready, since a cell with one layer has no use for them."""
    for family in FAMILIES:
        if family in operations.families or server.should_exit:
            continue
        try:
            warm_up_beside_requests(family)
        except Exception:  # Its requests will fail in the same way, which is better than waiting for ever.
            _log.exception("the solvers for %s could not be loaded", family)
        operations.families.add(family)
    gc.freeze()
