"""Results that earlier releases pickled still open, print and export.

`data/results/save_results.py` made them, and recorded what each release printed and drew.
"""

import json
import pickle
from functools import cache

import pytest

from skbr.inference import HypothesisTest, RegressionTable, Summary
from tests.data.results.save_results import FOLDER, draw_forest, has_estimates, text_of

PRINTED = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))}
releases = pytest.mark.parametrize("release", PRINTED)


@cache
def open_release(release):
    """Return a release's results by name, and one of them as a pickle of protocol 0."""
    return pickle.loads((FOLDER / f"{release}.pickle").read_bytes())


@releases
def test_each_result_prints_what_it_printed(release):
    for name, result in open_release(release)[0].items():
        expected = PRINTED[release][name]["text"]
        if (release, name) == ("0.1", "corrected summary"):
            # That release also printed the headings of columns that were empty.
            expected = [line.partition("  std_error")[0] for line in expected]
        if name == "separation":  # This sentence was corrected.
            expected = [
                "The data are separated. Maximum likelihood has no finite estimate of:",
                *expected[1:],
            ]
        assert text_of(result).split("\n") == expected, name
        assert text_of(pickle.loads(pickle.dumps(result))) == text_of(result), name
        if isinstance(result, Summary | RegressionTable):
            assert expected[0] in result._repr_html_(), name
        if isinstance(result, HypothesisTest):
            assert 10**result.log10_p == pytest.approx(result.p_value), name


@releases
def test_the_oldest_protocol(release):
    results, oldest = open_release(release)
    assert str(pickle.loads(oldest)) == str(results.get("table", results["summary"]))


@pytest.mark.parametrize("release", list(PRINTED)[1:])
def test_tables_export_the_numbers_that_they_printed(release):
    result = open_release(release)[0]["table"]
    line = next(line for line in PRINTED[release]["table"]["text"] if line.startswith("  west"))
    _, estimate, lower, _, upper, p_value = line.split()
    cells = [estimate, f"{lower} to {upper}", p_value]
    assert result.to_frame().loc["  west"].tolist() == cells
    assert " | ".join(cells) in result.to_markdown()
    assert " & ".join(cells) in result.to_latex()
    assert all(f">{cell}<" in result.to_html() for cell in cells)
    sections = open_release(release)[0]["table with sections"]
    assert sections.to_latex().count(r"\textbf") == 3  # Two logits, and the intercepts.


@releases
@pytest.mark.filterwarnings("ignore:This table does not show whether")  # 0.1 did not record that.
def test_forest_plots_have_the_rows_and_the_axis_that_they_had(release):
    for name, result in open_release(release)[0].items():
        if has_estimates(result):
            drawn = draw_forest(result)
            if expected := PRINTED[release][name].get("forest"):
                assert drawn["rows"] == expected["rows"], name
                assert drawn["axis"] == expected["axis"].replace(" limits", " intervals"), name
