import subprocess
import sys

from tests.server import ROOT

# Stops the worker at the moment when its first thread would start.
PROBE = """
import os, stat, sys, threading
from service.work import processes

def report(thread):
    print("numpy" in sys.modules, stat.S_ISFIFO(os.fstat(0).st_mode), file=sys.stderr, flush=True)
    os._exit(0)

threading.Thread.start = report
processes.work(2**30)
"""


def test_no_thread_reads_standard_input_while_a_native_library_loads():
    """That hangs on Windows."""
    done = subprocess.run([sys.executable, "-c", PROBE], cwd=ROOT, input="", capture_output=True, text=True)
    assert done.stderr.split() == ["True", "False"]
