"""Problem 7: score every selection on the samples, and keep the best.

As in the paper, a user takes an audience's tiles only at a level that someone in that audience plays. That can miss
the optimum, when it would pay to send two users who want the same level separately.

Departures from the print:
- The search has Π_S Π_k (levels open to k in S) selections, not Π_S L_S. It is counted first, and refused if too large.
- E*(x, h) comes from frame method `fast`, as for every selection method, so that groups may have any size.
"""

import math

import numpy as np

from solvers.arrays import IntArray
from solvers.deadline import Deadline
from solvers.errors import Impossible
from solvers.plan.evaluation.scorer import Scorer
from solvers.plan.problem import Selection
from solvers.plan.selection.choices import every_selection, open_levels

# Selections × samples × subcarriers, and selections × samples: each limit stands for some tens of seconds.
MAX_SUBCARRIERS_SCHEDULED = 2**22
MAX_FRAMES = 2**16


def select(scorer: Scorer, deadline: Deadline) -> Selection:
    """Return the best selection, and in a tie the one that transcodes least."""
    is_open = open_levels(scorer)
    _refuse_if_too_large(scorer, is_open.sum(axis=2)[scorer.audiences.members])
    selections = sorted(every_selection(is_open), key=scorer.transcoding_w)
    best, (misses, objective_w) = selections[0], scorer.rank(selections[0])
    for selection in selections[1:]:
        if not misses and scorer.problem.weight * scorer.transcoding_w(selection) >= objective_w:
            break  # From here on, transcoding alone costs more than the best does in all.
        if (rank := scorer.rank(selection)) < (misses, objective_w):
            best, (misses, objective_w) = selection, rank
    return best


def _refuse_if_too_large(scorer: Scorer, choices: IntArray) -> None:
    samples = scorer.samples.count
    most = max(1, min(MAX_SUBCARRIERS_SCHEDULED // scorer.problem.subcarriers, MAX_FRAMES) // samples)
    digits = float(np.log10(choices).sum())
    size = math.prod(choices[choices > 1].tolist()) if digits < 15 else None
    if size is None or size > most:
        count = f"about 10^{digits:.0f}" if size is None else f"{size:,}"
        raise Impossible(
            "/selection/method",
            f"exhaustive would score {count} selections, and with {samples} samples it takes at most {most:,}: "
            "use selection method fast or dc, or fewer samples",
        )
