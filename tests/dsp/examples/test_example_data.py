"""The readers of the paper's files, on small made-up files of the same layout."""

import numpy as np
import pytest
from numpy.testing import assert_equal

from dsp import DSPError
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
    "title": lambda text: "Saved on 3 May 2024, for the report\nIn percent; v2.1\nTable 1\n" + text,
    "title with a stray quotation mark": lambda text: 'The 5" list\n' + text,
    "title wider than an empty last column": lambda text: (
        "a,b,c,d,e,f,g,h,i\n" + separated(text, ",").replace("\n", ",\n")
    ),
    "capitals": str.upper,
    "typeset minus": lambda text: text.replace("-", "\N{MINUS SIGN}"),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(tmp_path, save):
    assert_read_correctly(write(tmp_path, {name: save(text) for name, text in FILES.items()}))


@pytest.mark.parametrize("title", ["", "Monthly data from 1963 to 2022\n\n", '"Made by us\n'])
@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("end", ["", ","])
def test_a_title_and_a_header_above_the_numbers(tmp_path, title, separator, end):
    headers = {
        FLOWS: "6M,1Y,18M",
        PRICES: "price",
        WEIGHTS: '"weight"',
        YIELDS: "yield",
        RETURNS: "Mkt-RF,SMB,HML,RMW,CMA,RF",
    }
    tables = {name: f"{header}\n{FILES[name]}" for name, header in headers.items()}
    files = {
        k: title + separated(t.replace("\n", end + "\n"), separator) for k, t in tables.items()
    }
    assert_read_correctly(write(tmp_path, FILES | files))


@pytest.mark.parametrize("corner, dates", [("", (196307, 196308)), ("Date", ("Jul 63", "Aug 63"))])
def test_a_header_marks_a_first_column_of_labels(tmp_path, corner, dates):
    lines = zip(dates, FILES[RETURNS].splitlines(), strict=True)
    returns = f"Five factors.\nIn percent, by month.\n\n{corner},Mkt-RF,SMB,HML,RMW,CMA,RF\n"
    returns += "".join(f"{date},   {line}\n" for date, line in lines)
    prices = f"{corner},price\n0,101.5\n1,97\n"
    assert_read_correctly(write(tmp_path, FILES | {RETURNS: returns, PRICES: prices}))


def test_numbers_that_count_up_are_data_under_a_header(tmp_path):
    write(tmp_path, {RETURNS: "a,b,c,d,e,f\n1,2,3,4,5,6\n" + FILES[RETURNS]})
    assert paper_data.markowitz(tmp_path)["returns"][:, 0].tolist() == [1, -0.5, 1.5]


@pytest.mark.parametrize("above", ["", "Returns\n", "Returns\na,b,c,d,e,f\n"])
@pytest.mark.parametrize(
    "line",
    [
        "O.5,1,2,3,4,5",
        "x,1,2,3,4,5",
        "1,2,3,4,5,six",
        ",1,2,3,4,5",
        "1,2,3,4,5,",
        "x,1,2",
        "NA,NA,NA,NA,NA,0.5",
        "#REF!,#REF!,#REF!,#REF!,#REF!,#REF!",
        "$1,$2,$3,$4,$5,$7",
        "1.5 bp,2.5 bp,0.5 bp,1.0 bp,1.0 bp,2.0 bp",
        "1e-2 2e-2 3e-2 4e-2 5e-2 7e-2",
        "2019,2020,2021,2022,2023,2024",
        "202412,202411,202410,202409,202408,202407",
    ],
)
def test_a_doubtful_first_line_is_neither_dropped_nor_read(tmp_path, above, line):
    write(tmp_path, {RETURNS: f"{above}{line}\n{FILES[RETURNS]}"})
    with pytest.raises(DSPError, match=f"line {len(above.splitlines()) + 1}, column"):
        paper_data.markowitz(tmp_path)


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
        (FLOWS, "1 2 4\n4 -5 6\n", "negative"),
        (PRICES, "10l.5\n97\n", "line 1, column 1: expected a number"),
        (PRICES, "1O1\n97\n", "below '1O1', which was taken for text"),
        (PRICES, "0\n101.5\n97\n", "expected 2 numbers"),
        (PRICES, "Prices\nprice\n", "only text"),
        (FLOWS, "0.5 1 1.5\n" + FILES[FLOWS], "header of column numbers"),
        (RETURNS, "Returns\n1,2,3,4,5,6\n" + FILES[RETURNS], "header of column numbers"),
        (RETURNS, FILES[RETURNS] + "By year\n" + FILES[RETURNS], "only stand above the table"),
        (PRICES, "bond,price\nA,101.5\nTotal,101.5\n", "line 3, column 1: expected the label"),
        (RETURNS, "date,a,b,c,d,e\n" + FILES[RETURNS], "expected 6 values"),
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
