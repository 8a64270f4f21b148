"""Choose a few seeds that between them cover as many pairs of levels and questions as they can."""

from itertools import combinations

from tests.combinations.scenarios import FACTORS, draw
from tests.combinations.sweep import draw_questions

N_QUICK_QUESTIONS = 2


def covered_by(seed):
    """Return the pairs of levels that a quick seed has, and the questions that it answers."""
    scenario = draw(seed)
    levels = [(factor, getattr(scenario, factor)) for factor in FACTORS]
    answered, _ = draw_questions(scenario, N_QUICK_QUESTIONS)
    return set(combinations(levels, 2)), set(answered)


def choose_seeds(n_seeds, n_candidates=3000):
    """Return the seeds of a greedy cover, and the share of the possible pairs that they have."""
    left, chosen = {seed: covered_by(seed) for seed in range(n_candidates)}, []
    n_possible = len(set().union(*(pairs for pairs, _ in left.values())))
    for _ in range(n_seeds):
        best = max(left, key=lambda seed: len(left[seed][0]) + 10 * len(left[seed][1]))
        chosen.append(best)
        done = left.pop(best)
        left = {seed: (own[0] - done[0], own[1] - done[1]) for seed, own in left.items()}
    n_missed = len(set().union(*(pairs for pairs, _ in left.values())))
    return sorted(chosen), 1 - n_missed / n_possible
