"""Leaving parts of the method out, and reading what a fit has chosen."""

import json
from functools import partial

import pytest
import torch

from pyg_relprop import AutoPropagate, load
from pyg_relprop.evaluation import Comparison

from small_graphs import featured, run

DATA = featured(300, noise=0.8)


def fit(layer, **options):
    return layer.fit(DATA.y, DATA.edge_index, DATA.train_mask, **options)


def tried(layer, **options):
    given = DATA.y, DATA.edge_index, DATA.train_mask
    return layer.explain(*given, x=DATA.x, **options).evidence


def test_learners_and_sources_go_by_their_names_in_explain():
    every = tried(AutoPropagate())
    gone = {"role", *every.query("source == 'features'").index}
    assert len(gone) > 2
    fewer = tried(AutoPropagate(exclude=["role", "features"]))
    assert set(fewer.index) == set(every.index) - gone
    for name in every.index:
        assert (
            repr(AutoPropagate(exclude=name)) == f"AutoPropagate(exclude=({name!r},))"
        )


def test_without_both_sources_of_features_it_is_the_call_on_the_links():
    layer = AutoPropagate(exclude=["features", "neighbours' features"])
    found, expected = fit(layer, x=DATA.x).scores, fit(AutoPropagate()).scores
    is_linked = torch.isin(torch.arange(300), DATA.edge_index)
    assert torch.allclose(found[is_linked], expected[is_linked], atol=0.02)


def test_metapaths_can_be_left_out():
    kinds = (DATA.y[DATA.edge_index].diff(dim=0)[0] == 0).long()
    plain = set(tried(AutoPropagate()).index)
    assert set(tried(AutoPropagate(), edge_type=kinds).index) > plain
    assert (
        set(tried(AutoPropagate(exclude="metapaths"), edge_type=kinds).index) == plain
    )


@pytest.mark.parametrize("rounds", [0, 1, 5])
def test_rounds_bound_the_spreading(rounds):
    stack = fit(AutoPropagate(rounds=rounds)).settings["stacks"]["usual"]
    assert (
        len(stack["rounds"]) == 1 + rounds
    )  # Few labels cannot show that a round stalls.
    assert ("link pattern" in stack["learners"]) == (rounds > 0)


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="'tree'.*trees"):
        AutoPropagate(exclude=["tree"])
    with pytest.raises(ValueError, match="rounds"):
        AutoPropagate(rounds=-1)
    with pytest.raises(ValueError, match="leaves no base learner"):
        fit(AutoPropagate(exclude="links"))


def test_the_settings_are_plain_data_and_survive_saving(tmp_path):
    fitted = fit(AutoPropagate(), x=DATA.x)
    fitted.save(tmp_path / "model")
    settings, why = fitted.settings, fitted.explain()
    assert (
        json.loads(json.dumps(settings))
        == settings
        == load(tmp_path / "model").settings
    )
    stack = settings["stacks"]["usual"]
    assert stack["smoothing"] == why.smoothing and settings["feature_directions"] == 3
    for name, weight in stack["rounds"][-1].items():
        assert why.evidence["weight"][name] == pytest.approx(weight, abs=1e-3)
    ridge = stack["learners"]["linear features"]
    assert ridge["strength"] in ridge["strengths"]
    assert stack["learners"]["nearby labels"]["count"] in (4, 8, 20)


def test_compare_runs_ablations_and_keeps_their_settings(tmp_path):
    ablated = AutoPropagate(exclude="role", rounds=0), partial(AutoPropagate, rounds=0)
    run(DATA, ["auto", *ablated], output=tmp_path / "table.json")
    rows = Comparison.load(tmp_path / "table.json").rows
    stacks = [row.settings[0]["stacks"]["usual"] for row in rows]
    assert [len(stack["rounds"]) for stack in stacks] == [4, 1, 1]
    assert ["role" in stack["learners"] for stack in stacks] == [True, False, True]
