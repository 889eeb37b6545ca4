"""Compile every kernel afresh on one core, print what each family takes, and rewrite solvers/compiler/lists/.

Run it, as `make kernel-lists`, after adding a large kernel or changing one's arguments.
"""

import tempfile
import time

import numba

from service.warm import FAMILIES, call_kernels
from solvers.compiler.cache import Observer, observed
from solvers.compiler.parallel import Signature, write_list

# A kernel that takes less is compiled with its caller.
MIN_LISTED_S = 0.3


class Recorder(Observer):
    def __init__(self):
        self.listed, self.seconds = [], []

    def after(self, dispatcher, arguments, seconds):
        if seconds >= MIN_LISTED_S:
            self.listed.append(Signature(dispatcher, arguments))
            self.seconds.append(seconds)

    def in_order(self):
        """Put the largest kernel and all before it at the end, where helpers begin.

        It can start only once its callees are done, and so the rest of the list is left to be compiled beside it.
        """
        after_largest = self.seconds.index(max(self.seconds)) + 1 if self.seconds else 0
        return self.listed[after_largest:] + self.listed[:after_largest]


def main():
    with tempfile.TemporaryDirectory() as numba.config.CACHE_DIR:
        for family in FAMILIES:
            recorder, started = Recorder(), time.process_time()
            with observed(recorder):
                call_kernels(family)
            write_list(family, recorder.in_order())
            print(f"{family}: {time.process_time() - started:.0f} s of processor time", flush=True)


if __name__ == "__main__":
    main()
