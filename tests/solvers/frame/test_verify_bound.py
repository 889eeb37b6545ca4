"""A bound is worked out again from its prices and multipliers, by code that knows nothing of the solver."""

from dataclasses import replace

import numpy as np
import pytest

from solvers.deadline import Deadline
from solvers.errors import SolverFailure
from solvers.frame import fast
from solvers.frame.beamforming.beams import Costs, cost_streams
from solvers.frame.beamforming.links import QUICK, THOROUGH, link
from solvers.frame.single import schedule as single
from solvers.frame.single.allocation import Search
from solvers.frame.single.verify_bound import proven_bound_w, verify_bound
from tests.solvers.frame.oracles import brute_force, random_problem


def proven_costs(problem, multipliers):
    """Return (streams, subcarriers) W that no beam's cost is under, from (streams, users, subcarriers) weights μ ≥ 0.

    The bound is Σ_k μ_k/‖g_k‖² over the largest eigenvalue of Σ_k μ_k·g_k·g_kᴴ/‖g_k‖², or one user's cost alone.
    Two users need no weights.
    """
    scaled = problem.channel.astype(np.complex128) * np.sqrt(problem.snr_per_w)[:, None]
    strength = np.linalg.norm(scaled, axis=2)
    proven = np.zeros((len(problem.members), len(scaled)))
    for stream, users in enumerate(map(np.flatnonzero, problem.members)):
        unit, need = scaled[:, users] / strength[:, users, None], 1 / strength[:, users]
        if len(users) == 2:
            overlap = np.abs((unit[:, 0].conj() * unit[:, 1]).sum(axis=1))
            missing = np.maximum(0, need.min(axis=1) - overlap * need.max(axis=1))
            proven[stream] = need.max(axis=1) ** 2 + missing**2 / np.maximum(1 - overlap**2, 1e-12)
        elif len(users) > 2:
            weight = np.maximum(0, multipliers[stream, users].T.astype(np.float64))
            top = np.linalg.norm(unit * np.sqrt(weight)[..., None], ord=2, axis=(1, 2)) ** 2
            proven[stream] = (weight * need**2).sum(axis=1) / np.maximum(top, 1e-300)
        proven[stream] = np.maximum(proven[stream], need.max(axis=1) ** 2)
    return proven


RADIOS = [{}, {"slots": 20}, {"slots": 20, "mcs_table": "qam256"}, {"max_power_w": 1e-7}]


@pytest.mark.parametrize("radio", RADIOS)
def test_a_large_frames_bound_is_what_its_proof_gives_and_a_higher_one_is_withheld(radio):
    problem = random_problem(np.random.default_rng(0), 273, 100, 3, users=30, antennas=8, largest=6, **radio)
    problem.channel[100] = problem.channel[:, 0] = 0
    schedule, proof = single.schedule_with_proof(problem, None, Deadline())
    assert proven_bound_w(problem, schedule, proof) == pytest.approx(schedule.lower_bound_w, rel=1e-5, abs=0)
    assert verify_bound(problem, schedule, proof) is schedule
    with pytest.raises(SolverFailure, match="bound"):
        verify_bound(problem, replace(schedule, lower_bound_w=schedule.lower_bound_w * 1.0001), proof)


@pytest.mark.parametrize("seed", range(8))
def test_no_prices_or_multipliers_prove_more_than_the_optimum(seed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, 4, 3, [0.3, 4][seed % 2])
    (schedule, proof), optimum_w = single.schedule_with_proof(problem, 0.0, Deadline()), brute_force(problem)
    for spread in np.geomspace(1e-3, 3, 30):
        prices, multipliers = (each + 0.0 for each in (proof.prices, proof.multipliers))
        prices *= 1 + spread * rng.standard_normal(4)
        multipliers += spread * rng.standard_normal((3, 4))
        forged = proof._replace(prices=prices, multipliers=multipliers)
        assert proven_bound_w(problem, schedule, forged) <= optimum_w * (1 + 1e-9)


def test_with_a_target_a_solver_that_claims_too_much_is_caught(monkeypatch):
    problem, honest = random_problem(np.random.default_rng(0), 12, 6, 6), Search.prove
    monkeypatch.setattr(Search, "prove", lambda *given: (honest(*given) + given[3]) / 2)
    with pytest.raises(SolverFailure, match="not proven"):
        fast.schedule(problem, 0.1)


@pytest.mark.parametrize("effort", [QUICK, THOROUGH])
@pytest.mark.parametrize("antennas", [2, 32])
def test_the_bounds_on_the_beams_costs_are_what_their_multipliers_prove(antennas, effort):
    problem = random_problem(np.random.default_rng(1), 40, 30, 2, users=20, antennas=antennas, largest=16)
    links = link(problem.channel, problem.snr_per_w, problem.members)
    cost, bound, multipliers = np.empty((30, 40)), np.empty((30, 40)), np.zeros((30, 20, 40), np.float32)
    cost_streams(links.gram, links.members, effort, Costs(cost, bound, multipliers))
    proven = proven_costs(problem, multipliers)
    assert (bound <= proven).all()
    assert (proven <= cost * (1 + 1e-3)).all()
