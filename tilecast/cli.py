"""The `tilecast` command: run a sub-command, and turn what goes wrong into one message and an exit status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from tilecast._client.errors import TilecastError
from tilecast._packages import ROOT, engine_is_shadowed
from tilecast.errors import FileError, UsageError
from tilecast.wording import printable

if sys.platform != "win32":
    import resource

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    # `python -m`, or PYTHONPATH, can put someone's own service.py ahead of ours. No code of theirs runs here.
    if engine_is_shadowed():
        sys.path.insert(0, str(ROOT))
    from tilecast.commands.parser import build_parser

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if "run" not in arguments:
        parser.print_help()
        return 0
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            status = int(arguments.run(arguments) or 0)
        sys.stdout.flush()
        return status
    except (FileError, UsageError) as error:
        _say(str(error))
        return BAD_INPUT
    except TilecastError as error:
        _say(f"{error}; pass --api-key, or set TILECAST_API_KEY" if error.status == 401 else str(error))
        return BAD_INPUT if error.status in (413, 422) else FAILED
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except KeyboardInterrupt:
        _say("interrupted")
        return INTERRUPTED
    except Exception as error:
        if isinstance(error, OSError) and (error.errno or not _is_memory_capped()):
            _say(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        elif isinstance(error, MemoryError):
            _say("there is not enough memory for this; give it more, or fewer frames, viewers or resource blocks")
        elif _is_memory_capped():
            # There a library fails to load, or a thread to start, with an error of any kind.
            _say(f"there is probably not enough memory under `ulimit -v`; raise that limit ({type(error).__name__})")
        else:
            raise
        return FAILED


def _is_memory_capped() -> bool:
    return sys.platform != "win32" and resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY


def _say(message: str) -> None:
    """Print a message, whose further lines are indented, so that no id or file name in it can steer a terminal."""
    print("tilecast:", "\n  ".join(map(printable, message.split("\n  "))), file=sys.stderr)
