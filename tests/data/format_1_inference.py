"""The inference that skbr 0.1 drew from its saved models. Run this file with that release."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np

from skbr import datasets, inference

FOLDER = Path(__file__).parent / "models" / "format_1"
ANSWERS = FOLDER.parent / "format_1_inference.json"


def data_of(name):
    """Return the X and y that a saved model was fitted to."""
    if name == "multinomial_aliased":
        data = datasets.load_alligators(as_frame=True)
        return data.data.assign(male=1 - data.data["female"]), data.target_names[data.target]
    if not name.startswith("ordinal"):
        return datasets.load_endometrial(return_X_y=True, as_frame=True)
    X, y = datasets.load_wine_bitterness(return_X_y=True, as_frame=True)
    levels = np.array(["none", "slight", "clear", "strong", "intense"])
    return X, y if name == "ordinal" else levels[y - 1]


def calls(model, X, y):
    first, second = X.columns[:2]
    rows = X.iloc[:: len(X) // 2]
    return {
        "odds_ratios": lambda: inference.odds_ratios(model),
        "wald_test": lambda: inference.wald_test(model, second, 0.1).statistic,
        "proportional_odds_test": lambda: inference.proportional_odds_test(model),
        "probability_intervals": lambda: inference.probability_intervals(model, rows),
        "marginal_effects": lambda: inference.marginal_effects(model, X),
        "transformed_estimate": lambda: inference.transformed_estimate(
            model, lambda p: p[0] * p[2]
        ),
        "ordinal_superiority": lambda: inference.ordinal_superiority(model, rows, first, (0, 1)),
        "profile_intervals": lambda: inference.profile_intervals(model, X, y, first),
        "likelihood_ratio_test": lambda: (
            inference.likelihood_ratio_test(model, X, y, first).p_value
        ),
        "detect_separation": lambda: inference.detect_separation(model, X, y).directions,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    answers = {}
    for path in sorted(FOLDER.glob("*.pickle")):
        answers[path.stem] = own = {}
        for name, call in calls(pickle.loads(path.read_bytes()), *data_of(path.stem)).items():
            try:
                own[name] = np.asarray(call()).tolist()
            except ValueError:
                own[name] = "refused"
    ANSWERS.write_text(json.dumps(answers) + "\n")
