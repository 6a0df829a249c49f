"""The readers of the paper's files, on small made-up files of the same layout."""

import numpy as np
import pytest
from numpy.testing import assert_equal

from dsp.examples import paper_data
from dsp.examples.__main__ import main

FLOWS = "robust_bond_portfolio/C.csv"
PRICES = "robust_bond_portfolio/p.csv"
WEIGHTS = "robust_bond_portfolio/target_weights.csv"
YIELDS = "robust_bond_portfolio/y_nominal.csv"
PEOPLE = "robust_model_fitting/titanic.csv"
RETURNS = "robust_portfolio_selection/ff_data.csv"

HEADER = "pclass,survived,sex,age,embarked\n"
FILES = {
    FLOWS: "2.5 102.5 0\n1 1 1.01e+02\n",
    PRICES: "101.5\n97\n",
    WEIGHTS: "0.25\n0.75\n",
    YIELDS: "0.01\n0.02\n0.015\n",
    PEOPLE: HEADER + "1,1,female,29.5,Q\n3,0,male,60,Q\n2,0,male,,S\n2,0,female,4,\n",
    RETURNS: "-0.5,1,2,3,4,0.25\n1.5,0,-1,2,0,0.5\n",
}
EXPECTED = {
    "flows": [[2.5, 102.5, 0], [1, 1, 101]],
    "prices": [101.5, 97],
    "market": [0.25, 0.75],
    "yields": [0.01, 0.02, 0.015],
    "features": [[0, 0, 1, 0, 1, 0, 0], [1, 0, 0, 1, 0, 0, 1], [0, 1, 0, 0, 0, 1, 0]],
    "labels": [1, -1, -1],
    "train": [True, True, False],
    "share": 0.333,
    "returns": [[-0.5, 1, 2, 3, 4, 0.25], [1.5, 0, -1, 2, 0, 0.5]],
}


def write(directory, files):
    for name, content in files.items():
        path = directory / name
        path.parent.mkdir(exist_ok=True)
        if content is not None:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return directory


def assert_read_correctly(directory):
    readers = (paper_data.bonds, paper_data.classifier, paper_data.markowitz)
    found = {key: value for read in readers for key, value in read(directory).items()}
    assert_equal({key: np.asarray(value).tolist() for key, value in found.items()}, EXPECTED)


def separated(text, separator):
    return text.replace(" ", ",").replace(",", separator)


SAVED = {
    "plain": lambda text: text,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "empty lines": lambda text: "\n" + text.replace("\n", "\n\n"),
    "no last newline": str.rstrip,
    "comment": lambda text: "# saved by hand, today\n" + text,
    "commas and spaces": lambda text: separated(text, ", "),
    "tabs": lambda text: separated(text, "\t"),
    "decimal commas": lambda text: separated(text, ";").replace("\n", ";\n").replace(".", ","),
    "hint for excel": lambda text: "sep=;\n" + separated(text, ";"),
    "empty last column": lambda text: separated(text, ",").replace("\n", ",\n"),
    "capitals": str.upper,
    "typeset minus": lambda text: text.replace("-", "\N{MINUS SIGN}"),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(tmp_path, save):
    assert_read_correctly(write(tmp_path, {name: save(text) for name, text in FILES.items()}))


def test_passengers_are_read_by_column_name(tmp_path):
    people = (
        "The passengers\n"
        "name,Embarked,Age,Sex,Survived,Pclass\n"
        '"Ames; Miss, Zoé",Q,29.5,female,1.0,1.0\n'
        '"Bell, Mr ""Bo""",Q,60,male,0,3\n'
        "Cole,S,NA,male,0,2\n"
        "Dunn,?,4,female,0,2\n"
        ",,,,,\n"
    )
    assert_read_correctly(write(tmp_path, FILES | {PEOPLE: people.encode("cp1252")}))


@pytest.mark.parametrize(
    "name, content, reason",
    [
        *[(name, None, "cannot be read") for name in FILES],
        *[(name, "\n", "empty") for name in FILES],
        (FLOWS, b"PK\x03\x04\x00\x00", "not plain text"),
        (FLOWS, "1 2 3\n4 5\n", "line 2, column 2: expected 3 values"),
        (FLOWS, "1 2 3\n4 -5 6\n", "negative"),
        (PRICES, "price\n101.5\n97\n", "line 1, column 1: expected a number"),
        (PRICES, "101.5\n", "expected 2 numbers"),
        (PRICES, "101,5\n97,0\n", "point for decimals"),
        (PRICES, "101.5\n0\n", "positive"),
        (WEIGHTS, "25\n75\n", "sum to 100"),
        (YIELDS, "1\n2\n1.5\n", "fractions"),
        (YIELDS, "0.01\nnan\n0.015\n", "line 2, column 1: expected a number"),
        (PEOPLE, "pclass,survived,sex,embarked\n1,1,male,Q\n", "one column named `age`"),
        (PEOPLE, HEADER, "survivors and victims"),
        (PEOPLE, HEADER + "1,1,male,30,Q\n1,0,male,30,S\n", "survivors and victims"),
        (PEOPLE, HEADER + "4,1,male,30,Q\n", "line 2, column 1: expected 1 or 2 or 3, found '4'"),
        (PEOPLE, HEADER + "1,1,male,-3,Q\n", "line 2, column 4: expected an age"),
        (PEOPLE, HEADER + "1,1,male,30,Cork\n", "line 2, column 5"),
        (PEOPLE, HEADER + "1,1,male,30,5,Q\n", "expected 5 values"),
        (RETURNS, "1,2,3,4,5,6\n", "two lines"),
        (RETURNS, "1,2,3,4,5,6\n1,,3,4,5,6\n", "line 2, column 2"),
        (RETURNS, "#DIV/0!,2,3,4,5,6\n" + FILES[RETURNS], "line 1, column 1"),
        (RETURNS, "196307,1,2,3,4,5,6\n196308,1,2,3,4,5,6\n", "expected 6 values"),
        (RETURNS, "0,1,2,3,4,5\n" + FILES[RETURNS], "header of column numbers"),
        (RETURNS, "1.5;2;3;4;5;6\n1,500;2;3;4;5;6\n", "line 2, column 1"),
    ],
)
def test_a_bad_file_is_named_before_anything_is_solved(tmp_path, capsys, name, content, reason):
    assert main(["--data", str(write(tmp_path, FILES | {name: content}))]) == 1
    output = capsys.readouterr()
    assert output.out == ""
    assert str(tmp_path / name) in output.err
    assert reason in output.err
