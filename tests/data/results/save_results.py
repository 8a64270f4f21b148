"""Pickle every kind of result that a release has, with the text that it prints for each.

Run it with the oldest supported dependencies, whose pickles the newer ones can open:

    PYTHONPATH=<the release's source> python tests/data/results/save_results.py 0.3
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import skbr
from skbr import AdjacentCategoriesClassifier, inference
from skbr import BiasReducedLogisticRegression as Logistic

FOLDER = Path(__file__).parent


def draw_data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"dose": rng.normal(size=90), "treated": rng.integers(2, size=90)})
    score = X["dose"] + X["treated"] + rng.logistic(size=90)
    table = X.assign(site=rng.choice(["north", "south", "west"], 90))
    return X, table, (score > 0.5).astype(int).rename("event"), np.digitize(score, [-0.5, 1.5])


def make_results(release):
    X, table, y, grade = draw_data()
    model, ordinal = Logistic("mean").fit(X, y), AdjacentCategoriesClassifier().fit(X, grade)
    awkward = X.assign(twice=2 * X["dose"], marker=y * (X["dose"] > 1))
    separated = Logistic("none").fit(awkward, y)
    results = {
        "summary": inference.summary(model),
        "ordinal summary": inference.summary(ordinal),
        "separated summary": inference.summary(separated),
        "corrected summary": inference.summary(Logistic(probability_correction="flac").fit(X, y)),
        "wald_test": inference.wald_test(model, "dose"),
        "likelihood_ratio_test": inference.likelihood_ratio_test(model, X, y, "dose"),
        "overlap": inference.detect_separation(model, X, y),
        "separation": inference.detect_separation(separated, awkward, y),
        "odds_ratios": inference.odds_ratios(model),
        "profile_intervals": inference.profile_intervals(model, X, y),
        "marginal_effects": inference.marginal_effects(model, X),
        "probability_intervals": inference.probability_intervals(model, X[:2]),
        "ordinal_superiority": inference.ordinal_superiority(ordinal, X[:2], "treated", (0, 1)),
        "transformed_estimate": inference.transformed_estimate(model, lambda b: b[1] / b[2]),
    }
    if release < (0, 2):
        return results

    encoder = make_column_transformer(
        (OneHotEncoder(drop="first"), ["site"]), remainder="passthrough"
    )
    multinomial = Logistic().fit(X, grade)
    pipeline = make_pipeline(encoder, Logistic()).fit(table, y)
    results |= {
        "table": inference.regression_table(pipeline, table, y),
        "table with sections": inference.regression_table(multinomial, X, grade),
        "separated table": inference.regression_table(separated, awkward, y),
        "robust summary": inference.summary(inference.with_robust_errors(model, X, y)),
        "proportional_odds_test": inference.proportional_odds_test(ordinal, X, grade),
        "term_tests": inference.term_tests(pipeline, table, y),
        "compare_probabilities": inference.compare_probabilities(model, X, "treated"),
        "scan_features": inference.scan_features(Logistic(), X, y),
        "scan_outcomes": inference.scan_outcomes(Logistic(), X, y.to_frame(), "dose"),
    }
    if release < (0, 3):
        return results

    copies = [X.assign(dose=X["dose"].mask(X.index < 9, shift)) for shift in (-1, 0, 1)]
    pooled = inference.pool_imputations(Logistic(), copies, y)
    results |= {
        "crude table": inference.regression_table(pipeline, table, y, crude=True, counts=True),
        "pooled summary": inference.summary(pooled),
        "pooled test": inference.wald_test(pooled, ["dose", "treated"]),
        "ridge summary": inference.summary(Logistic("none", alpha=1).fit(X, y)),
        "compare_odds": inference.compare_odds(pipeline, table, y, "site", "pairs"),
        "influence": inference.influence(model, X, y)[:3],
    }
    return results


def text_of(result):
    """Return what a result prints, or for a data frame, whose layout varies with pandas, CSV."""
    if isinstance(result, pd.DataFrame):
        return f"{result.columns.name}\n{result.to_csv(float_format='%.8g', lineterminator=';')}"
    return str(result)


def draw_forest(result):
    """Return the labels of a result's forest plot, and that of its axis."""
    from skbr.plotting import ForestDisplay

    axes = ForestDisplay(result).plot().ax_
    plt.close(axes.figure)
    return {"rows": [text.get_text() for text in axes.get_yticklabels()], "axis": axes.get_xlabel()}


def has_estimates(result):
    table = getattr(result, "table", result)
    return isinstance(table, pd.DataFrame) and {"estimate", "lower", "upper"} <= set(table.columns)


def main(name):
    warnings.simplefilter("ignore")
    print("Saving the results of", Path(skbr.__file__).parent)
    release = tuple(map(int, name.split(".")))
    results = make_results(release)
    printed = {key: {"text": text_of(result).split("\n")} for key, result in results.items()}
    for key, result in results.items():
        if release >= (0, 2) and has_estimates(result):
            printed[key]["forest"] = draw_forest(result)
    # The oldest protocols rebuild a named tuple without the defaults of its newer fields.
    oldest = pickle.dumps(results.get("table", results["summary"]), protocol=0)
    (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps((results, oldest), protocol=4))
    (FOLDER / f"{name}.json").write_text(json.dumps(printed, indent=1) + "\n")


if __name__ == "__main__":
    main(sys.argv[1])
