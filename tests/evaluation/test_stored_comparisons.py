"""Comparisons that release 0.4.0 wrote give the tables that they gave."""

import io
import json
from pathlib import Path

import pandas
import pytest

from pyg_relprop.evaluation import Comparison

FOLDER = Path(__file__).parent.parent / "stored/comparisons_v4"


def assert_holds(frame, path, **options):
    """A later release may add columns."""
    expected = pandas.read_csv(path)
    found = pandas.read_csv(io.StringIO(frame.to_csv(**options)))
    pandas.testing.assert_frame_equal(found[expected.columns], expected, atol=1e-6)


@pytest.mark.parametrize("name", ["classes", "multilabel", "regression"])
def test_the_scores_predictions_and_breakdown(name, tmp_path):
    stored = json.loads((FOLDER / f"{name}.json").read_text("utf-8"))
    assert stored["format_version"] == 4
    opened = Comparison.load(FOLDER / f"{name}.json")
    opened.save(tmp_path / "again.json")
    for table in (opened, Comparison.load(tmp_path / "again.json")):
        for row, fields in zip(table.rows, stored["rows"], strict=True):
            for key in ("method", "scores", "val_scores", "other_scores", "params"):
                assert getattr(row, key) == fields[key]
        predictions, by_degree = table.predictions(), table.by("degree").to_dataframe()
        assert_holds(predictions, FOLDER / f"{name}_predictions.csv", index=False)
        assert_holds(by_degree, FOLDER / f"{name}_by_degree.csv")
