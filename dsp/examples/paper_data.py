"""The inputs of the paper's three numerical examples, read from its authors' files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dsp.examples.csv_files import MISSING, Cell, read_matrix, read_records, read_vector
from rules.base.errors import DataError

AGE_GROUPS = [26.778, 53.389]  # these cut the range of the passengers' ages into thirds


def bonds(directory: Path) -> dict[str, Any]:
    folder = directory / "robust_bond_portfolio"
    flows = read_matrix(folder / "C.csv")
    count, periods = flows.shape
    try:
        prices = read_vector(folder / "p.csv", count)
        market = read_vector(folder / "target_weights.csv", count)
        yields = read_vector(folder / "y_nominal.csv", periods)
    except DataError as error:
        raise DataError(f"{error} C.csv has {count} bonds and {periods} periods.") from error
    _require(flows.min() >= 0, folder / "C.csv", "cash flows must not be negative")
    _require(prices.min() > 0, folder / "p.csv", "prices must be positive")
    _require(
        market.min() >= 0 and abs(market.sum() - 1) < 1e-3,
        folder / "target_weights.csv",
        f"weights must be nonnegative and sum to 1 (these sum to {market.sum():g})",
    )
    _require(
        np.abs(yields).max() < 0.5,
        folder / "y_nominal.csv",
        "yields must be fractions for one period, such as 0.02 for 2%",
    )
    return {"flows": flows, "prices": prices, "market": market, "yields": yields}


def classifier(directory: Path) -> dict[str, Any]:
    """The passengers whose age is known. Those who boarded at Queenstown are the training set."""
    path = directory / "robust_model_fitting" / "titanic.csv"
    records = read_records(path, ["pclass", "survived", "sex", "age", "embarked"])
    people = [person for person in records if person["age"].text.lower() not in MISSING]
    ports = {"q": True, "c": False, "s": False}
    train = np.array([_choice(person["embarked"], ports, missing=False) for person in people], bool)
    labels = np.array([_choice(person["survived"], {"0": -1, "1": 1}) for person in people])
    male = [_choice(person["sex"], {"female": 0, "male": 1}) for person in people]
    cabin = [_choice(person["pclass"], {"1": 0, "2": 1, "3": 2}) for person in people]
    age = np.digitize([_age(person["age"]) for person in people], AGE_GROUPS, right=True)
    _require(
        set(labels[train]) == {-1, 1} and not train.all(),
        path,
        "among passengers with an age there must be survivors and victims who embarked at Q, "
        "and someone who embarked elsewhere",
    )
    features = np.column_stack([male, np.eye(3)[age], np.eye(3)[cabin]])
    share = round(float(np.mean(labels == 1)), 3)
    return {"features": features, "labels": labels, "train": train, "share": share}


def markowitz(directory: Path) -> dict[str, Any]:
    path = directory / "robust_portfolio_selection" / "ff_data.csv"
    returns = read_matrix(path, columns=6)
    _require(len(returns) > 1, path, "a covariance needs at least two lines of returns")
    return {"returns": returns}


def _choice(cell: Cell, meanings: Mapping[str, Any], missing: Any = None) -> Any:
    text = cell.text.lower().removesuffix(".0")
    if missing is not None and text in MISSING:
        return missing
    if text not in meanings:
        raise cell.error(" or ".join(meanings))
    return meanings[text]


def _age(cell: Cell) -> float:
    expected = "an age in years, or nothing"
    age = cell.number(expected)
    if not 0 <= age <= 130:
        raise cell.error(expected)
    return age


def _require(holds: Any, path: Path, requirement: str) -> None:
    if not holds:
        raise DataError(f"{path}: {requirement}.")
