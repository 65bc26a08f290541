"""Compares emcee with hmala_sample in model calls, on the same compiled densities.

usage: python3 against_emcee.py LIBRARY [OPTION...] [NAME or GROUP...]

LIBRARY is built from emcee_cases.c. emcee starts near the mode, and neither finding that nor its
burn-in is counted. All of our calls are.
"""
import ctypes
import functools
import statistics
import sys
from ctypes import c_char_p, c_double, c_int
from typing import NamedTuple

import emcee
import numpy as np

LEAST_WALKERS = 32
WALKERS_A_PARAMETER = 4  # emcee asks for at least 2
BURN_IN = 0.2  # of the steps
PILOT_DRAWS = 4000

# A run is doubled until it spans this many autocorrelation times, as emcee's manual asks.
ENOUGH_TIMES = 50
FIRST_STEPS, MOST_STEPS = 5000, 20000

# A run is thinned to this length for scoring. The kept steps are still highly correlated, so almost
# no ESS is lost.
SCORED_STEPS = 2000


class Terms(ctypes.Structure):
    _fields_ = [("name", c_char_p), ("dim", c_int), ("seed", c_int), ("differential", c_int)]


class Score(ctypes.Structure):
    _fields_ = [("calls_a_draw", c_double), ("runs", c_int), ("wrong", c_int), ("warned", c_int)]


def open_library(path):
    library = ctypes.CDLL(path)
    reals = np.ctypeslib.ndpointer(np.float64, flags="C_CONTIGUOUS")
    for function, result, arguments in [
        (library.cases_choose, None, [c_int, ctypes.POINTER(c_char_p)]),
        (library.cases_next, Terms, []),
        (library.case_densities, c_int, [reals, reals, c_int]),
        (library.case_sample, None, [reals, c_int]),
        (library.case_score_ours, Score, []),
        (library.case_score_walkers, Score, [reals, c_int, c_int, c_double]),
        (library.series_mcse, c_double, [reals, c_int]),
    ]:
        function.restype, function.argtypes = result, arguments
    return library


class Density:
    """The present case's log density at many points. A point outside the bounds costs no call."""

    def __init__(self, library):
        self.library = library
        self.calls = 0

    def __call__(self, points):
        values = np.empty(len(points))
        self.calls += self.library.case_densities(values, np.ascontiguousarray(points), len(points))
        return values


def starts_near_mode(library, dim, walkers):
    """The highest distinct points of a run of ours."""
    draws = np.empty((PILOT_DRAWS, dim))
    library.case_sample(draws, len(draws))
    points = np.unique(draws, axis=0)
    return points[np.argsort(Density(library)(points))[-walkers:]]


def ensemble_ess(library, values):
    """The ESS of values[step, walker].

    Walkers are not independent chains. So, as Goodman and Weare (2010) do, this takes the error of
    the overall mean from the one series of the ensemble's means.
    """
    means = values.mean(axis=1)
    return values.var() / library.series_mcse(means, len(means)) ** 2


@functools.lru_cache(maxsize=1)
def normal_scores(count):
    normal = statistics.NormalDist()
    return np.array([normal.inv_cdf((rank + 0.5) / count) for rank in range(count)])


def least_ess(library, chain):
    """The least bulk or tail ESS of chain[step, walker, parameter].

    As in hmala_summarize, bulk ESS is of normal scores, and tail ESS of being in a 5% tail.
    """
    series = []
    for draws in np.moveaxis(chain, 2, 0):
        ranks = np.searchsorted(np.sort(draws, axis=None), draws)
        series.append(normal_scores(draws.size)[ranks])
        series.extend(draws <= quantile for quantile in np.quantile(draws, [0.05, 0.95]))
    return np.min([ensemble_ess(library, values) for values in series])


class EmceeRun(NamedTuple):
    walkers: int
    steps: int
    long_enough: bool
    calls_a_draw: float
    as_chains: Score


def run_emcee(library, terms):
    walkers = max(LEAST_WALKERS, WALKERS_A_PARAMETER * terms.dim)
    move = emcee.moves.DEMove() if terms.differential else emcee.moves.StretchMove()
    density = Density(library)
    sampler = emcee.EnsembleSampler(walkers, terms.dim, density, moves=move, vectorize=True)
    state = emcee.State(starts_near_mode(library, terms.dim, walkers),
                        random_state=np.random.RandomState(terms.seed).get_state())
    steps = FIRST_STEPS
    while True:
        state = sampler.run_mcmc(state, steps - sampler.iteration)
        burn_in = round(BURN_IN * steps)
        chain = sampler.get_chain(discard=burn_in, thin=(steps - burn_in) // SCORED_STEPS)
        ess = least_ess(library, chain)
        long_enough = ess >= ENOUGH_TIMES * walkers
        if long_enough or steps >= MOST_STEPS:
            break
        steps *= 2
    calls = (1 - BURN_IN) * density.calls
    as_chains = library.case_score_walkers(chain.swapaxes(0, 1).copy(), walkers, len(chain), calls)
    return EmceeRun(walkers, steps, long_enough, calls / ess, as_chains)


def print_row(*cells):
    print("|", " | ".join(str(cell) for cell in cells), "|", flush=True)


def print_head(*titles):
    print_row(*titles)
    print_row(*["---"] * len(titles))


def compare(library, terms):
    """Prints a row, and gives our cost and emcee's."""
    ours, theirs = library.case_score_ours(), run_emcee(library, terms)
    print_row(terms.name.decode(), terms.dim, f"{ours.calls_a_draw:.1f}",
              f"{theirs.calls_a_draw:.0f}", f"{theirs.calls_a_draw / ours.calls_a_draw:.2f}",
              f"{ours.wrong}, {ours.warned} of {ours.runs}", f"{theirs.walkers} by {theirs.steps}",
              ("wrong" if theirs.as_chains.wrong else "right")
              + ("" if theirs.long_enough else ", too short"),
              f"{theirs.as_chains.calls_a_draw:.0f}")
    return ours.calls_a_draw, theirs.calls_a_draw


def print_totals(costs):
    ratios = {name: theirs / ours for name, (ours, theirs) in costs.items()}
    worst = min(ratios, key=ratios.get)
    ours, theirs = (statistics.geometric_mean(side) for side in zip(*costs.values()))
    print()
    print_head("posteriors", "our geometric mean", "emcee's", "ratio", "median ratio", "worst")
    print_row(len(costs), f"{ours:.1f}", f"{theirs:.0f}", f"{theirs / ours:.2f}",
              f"{statistics.median(ratios.values()):.2f}", f"{ratios[worst]:.2f} ({worst})")


def main():
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    library = open_library(sys.argv[1])
    words = [word.encode() for word in [sys.argv[0], *sys.argv[2:]]]
    command_line = (c_char_p * (len(words) + 1))(*words, None)
    library.cases_choose(len(words), command_line)
    terms = library.cases_next()
    move = "differential evolution" if terms.differential else "default stretch"
    print(f"Against emcee {emcee.__version__}, with its {move} move. Each figure is model calls "
          "over the least\nbulk or tail ESS. Ours count warm-up, and emcee's leave out burn-in.\n")
    print_head("posterior", "dim", "ours", "emcee's", "ratio", "our runs wrong, warned",
               "its walkers and steps", "its run", "its cost with walkers as chains")
    costs = {}
    while terms.name:
        costs[terms.name.decode()] = compare(library, terms)
        terms = library.cases_next()
    print_totals(costs)


if __name__ == "__main__":
    main()
