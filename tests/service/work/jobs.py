"""Jobs that misbehave on demand. They are in a module of their own so that a worker can import them."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

from service.errors import ApiError


@dataclass
class Act:
    """mark: a file that is made when the job has begun."""

    act: str = "answer"
    time_limit_ms: float = 600_000
    mark: Path | None = None
    instead: "Act | None" = None
    always_answers: bool = False
    killable = True

    def load(self):
        pass

    def run(self, deadline):
        if self.mark:
            self.mark.touch()
        match self.act:
            case "hang":
                time.sleep(600)
            case "be late":
                time.sleep(0.5)
            case "watch the clock":
                while not deadline.expired():
                    time.sleep(0.005)
            case "die":
                os._exit(3)
            case "refuse":
                raise ApiError("impossible", faults=[("/a", "no")])
            case "fail":
                raise ZeroDivisionError
            case "take memory":
                bytearray(2**32)
            case "print":
                os.write(1, b"a solver's complaint\n")
        return {"pid": os.getpid()}

    def fallback(self):
        return self.instead

    def out_of_time(self):
        return ApiError("out-of-time", "late")

    def out_of_memory(self):
        return ApiError("over-limit", "large")
