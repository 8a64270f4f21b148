"""Sweep many combinations of a question, a kind of fit, a Pipeline and a container.

python -m tests.benchmarks.combinations 500              seeds 0 to 499
python -m tests.benchmarks.combinations 1 --first 53     all the questions of seed 53
"""

import argparse
from collections import defaultdict

from joblib import Parallel, delayed

from tests.benchmarks.tools import heading, row
from tests.combinations.coverage import choose_seeds
from tests.combinations.questions import QUESTIONS
from tests.combinations.scenarios import draw
from tests.combinations.sweep import draw_questions, run


def run_seed(seed, n_questions):
    answered, refused = draw_questions(scenario := draw(seed), n_questions)
    return run(scenario, answered + refused)


def main(n_seeds=200, first=0, n_questions=None, n_jobs=-1):
    """Print the first fault of each question in full, and then a table. Tell if there were any."""
    seeds, by_question = range(first, first + n_seeds), defaultdict(list)
    for cells in Parallel(n_jobs)(delayed(run_seed)(seed, n_questions) for seed in seeds):
        for cell in cells:
            by_question[cell.question].append(cell)
    faults = {name: [cell for cell in cells if cell.fault] for name, cells in by_question.items()}
    for cells in filter(None, faults.values()):
        print(cells[0], end="\n\n")
    heading("Question", "Cells", "Refused", "Wrong", "Their seeds")
    for name, cells in sorted(by_question.items()):
        wrong = [cell.scenario.seed for cell in faults[name]]
        row(name, len(cells), sum(cell.is_refused for cell in cells), len(wrong), wrong)
    return any(faults.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("n_seeds", type=int, nargs="?", default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument(
        "--questions", type=int, help=f"how many of the {len(QUESTIONS)} each seed answers"
    )
    parser.add_argument("--jobs", type=int, default=-1, help="the number of processes")
    parser.add_argument("--choose", action="store_true", help="print so many quick seeds instead")
    options = parser.parse_args()
    if options.choose:
        seeds, share = choose_seeds(options.n_seeds)
        print(f"These cover {share:.1%} of the possible pairs of levels:", *seeds)
    else:
        raise SystemExit(main(options.n_seeds, options.first, options.questions, options.jobs))
