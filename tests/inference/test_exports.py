"""Exported tables keep a user's text as text, and fit the page."""

import csv
import io
import re
import shutil
import subprocess
from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from skbr import BiasReducedLogisticRegression as Logistic
from skbr._reporting.formats import as_frame, as_latex, as_markdown
from skbr._reporting.report import Report, Row
from skbr.datasets import load_birth_weight
from skbr.inference import regression_table
from skbr.preprocessing import FormulaTransformer

pytestmark = pytest.mark.filterwarnings("ignore:There are too few rows")

SHORTCUTS = ["a:smoking:sex", ":+1:", "@anna", "#12", "GH-12", "www.a.org/b_c", "http://a.org/b_c"]
SHORTCUTS += ["anna@a.org", "a--b...", "~~a~~", "[^1]", "&amp;"]


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def report_of(labels, depth=0, cell="1.5", heading="Estimate"):
    rows = [Row("", [heading]), *(Row(label, [cell], depth) for label in labels)]
    return Report("Title", {"Data": "some rows"}, rows, [])


def pandoc(text, source, target):
    command = ["pandoc", "--from", source, "--to", target, "--wrap=none"]
    return subprocess.check_output(command, input=text, text=True, timeout=30)


@cache
def latex_of(case):
    X, y = load_birth_weight(return_X_y=True, as_frame=True)
    X = X.assign(site=pd.Categorical([f"site {row % 50:02}" for row in range(len(X))]))
    formula, options = "lwt + race + smoke", {}
    if case == "long":
        formula = "site + lwt"
    if case in {"wide", "wordy"}:
        formula, options = "lwt + race * smoke + ht", {"crude": True, "counts": True}
    if case == "wordy":
        options["labels"] = {
            "lwt": "weight_of_the_mother_at_the_last_menstrual_period",
            "ht": "W" * 60,
        }
    model = make_pipeline(FormulaTransformer(formula), Logistic()).fit(X, y)
    return regression_table(model, X, y, intervals="wald", **options).to_latex()


def test_a_column_named_as_a_formula_is_text_in_a_spreadsheet():
    X, y = pd.DataFrame({"=1+1": np.arange(8.0)}), [0, 0, 1, 0, 1, 0, 1, 1]
    result = regression_table(Logistic().fit(X, y), X, y)
    assert list(csv.reader(io.StringIO(result.to_frame().to_csv())))[1][0] == "'=1+1"
    assert "=1+1" in result.table.index


@pytest.mark.parametrize("text", ["=A1", "+A1*2", "-2+3", "@SUM(A1)", " =A1", "{=A1}", "\uff1dA1"])
def test_formulas_are_text_in_labels_cells_and_headings(text):
    frame = as_frame(report_of([text], cell=text, heading=text))
    assert [frame.index[0], frame.columns[0], frame.iloc[0, 0]] == [f"'{text}"] * 3
    assert as_frame(report_of([text], depth=1)).index[0] == f"  '{text}"


def test_a_formula_cannot_begin_after_another_separator():
    labels = as_frame(report_of(["a;=A1", "a\t=A1", "\r=A1"])).index
    assert labels.tolist() == ["a;'=A1", r"a\t=A1", r"\r=A1"]


def test_numbers_and_ordinary_labels_are_unchanged_in_a_spreadsheet():
    texts = [
        "-0.52",
        "-1,200 to -3.1e-05",
        "-inf to ?",
        "+1",
        "-",
        "+/-",
        "<0.001",
        "a=b; c",
        "-5%",
    ]
    for text in texts:
        frame = as_frame(report_of([text], cell=text))
        assert (frame.index[0], frame.iloc[0, 0]) == (text, text)
    assert as_frame(report_of(["+ve", "-ve"], depth=1)).index.tolist() == ["  +ve", "  -ve"]


def test_no_run_of_markdown_text_holds_one_of_githubs_shortcuts():
    unescaped = as_markdown(report_of(SHORTCUTS)).replace("\\", "").replace("|:--|--:|", "")
    assert not re.search(r":[\w+-]+:|@\w|#\d|GH-\d|www\.|://", unescaped)
    assert "| race:smoke |" in as_markdown(report_of(["race:smoke"]))


@needs("pandoc")
@pytest.mark.parametrize("dialect", ["gfm", "markdown"])
def test_pandoc_reads_markdown_labels_as_they_were(dialect):
    markdown = as_markdown(report_of(SHORTCUTS))
    assert set(SHORTCUTS) <= set(pandoc(markdown, dialect, "plain").split())
    assert "<a " not in pandoc(markdown, dialect, "html")


def test_a_long_table_is_continued_under_the_title_of_its_term():
    first, second = latex_of("long").split(r"\end{table}")[:-1]
    assert re.findall(r"site (\d\d)\}", first + second) == [f"{level:02}" for level in range(50)]
    assert all("{site} &" in part and "Odds ratio" in part for part in (first, second))
    assert ["(continued)" in first, "(continued)" in second] == [False, True]
    assert ["Method:" in first, "Method:" in second] == [False, True]


def test_any_heading_is_wrapped_if_room_is_short():
    rows = [Row("", ["Rapport des cotes brut"] * 6), Row("age", ["1.5"] * 6)]
    assert as_latex(Report("Title", {}, rows, [])).count(r"\begin{minipage}") == 6
    assert r"\begin{minipage}" not in as_latex(report_of(["age"], heading="Crude odds ratio"))


@needs("pdflatex")
@pytest.mark.parametrize("points", [10, 11, 12])
def test_latex_fits_the_page(points, tmp_path):
    tables = [latex_of(case) for case in ("plain", "long", "wide", "wordy")]
    huge = ["-1.23e-05", "-1.23e-05 to -4.56e+07", "<0.001"]
    rows = [Row("", ["Adjusted heading"] * 6), *[Row("several short words " * 2, huge * 2, 1)] * 30]
    tables.append(as_latex(Report("Title", {}, rows, ["A long note. " * 40])))
    tables.append(as_latex(report_of(["level"] * 500)) if points == 10 else "")  # Many floats.
    source = rf"\documentclass[{points}pt]{{article}}\begin{{document}}{''.join(tables)}"
    (tmp_path / "paper.tex").write_text(source + r"\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert not re.findall(r"Overfull.*|Float too large.*", log)


@needs("pandoc")
def test_pandoc_converts_latex_with_every_label_and_heading():
    html = pandoc(latex_of("long"), "latex", "html")
    assert html.count("<table") == 2
    assert all(f"site {level:02}" in html for level in range(50))
    text = re.sub(r"<[^>]*>", "", pandoc(latex_of("wordy"), "latex", "html"))
    for words in "Adjusted odds ratio", "weight_of_the_mother", "59/189", "black vs white":
        assert words in text
    label = r"""[a]--b *5% & $x_1$ \#~^<|>"`{}"""
    plain = pandoc(as_latex(report_of([label], depth=1, cell="-inf to 1e-05")), "latex", "plain")
    assert label in plain
