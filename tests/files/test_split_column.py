from unittest.mock import patch

import pandas
import pytest
import torch

from pyg_relprop.cli import main
from pyg_relprop.evaluation import Comparison

import command

EDGES = "source,target\n" + "".join(f"n{i},n{(i + 2) % 12}\n" for i in range(12))


def labels(parts, header="node,label,split"):
    rows = (f"n{i},{'ab'[i % 2]},{parts[i * len(parts) // 12]}\n" for i in range(12))
    return f"{header}\n{''.join(rows)}"


@pytest.fixture
def sizes(tmp_path):
    """Of the three parts of the split that ``compare`` takes from a label file."""

    def sizes(text, **options):
        shown = []

        def watch(data):
            shown.append(data)
            return torch.ones(12, 2)

        files = {name: tmp_path / name for name in ("edges", "labels")}
        files["edges"].write_text(EDGES)
        files["labels"].write_text(text)
        files |= {"predictions": tmp_path / "lines.csv", "output": tmp_path / "t.json"}
        with patch.object(command, "watch", watch, create=True):
            command.run("compare", methods="command:watch", runs=1, **files, **options)
        if "own splits" not in Comparison.load(files["output"]).splits:
            return None
        lines = pandas.read_csv(files["predictions"])
        assert set(lines["label"]) == {"a", "b"}
        parts = lines["part"].tolist()
        return int(shown[0].train_mask.sum()), parts.count("val"), parts.count("test")

    return sizes


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        (["train", "val", "test"], (4, 4, 4)),
        (["Training", "valid", "validation", "TEST"], (3, 6, 3)),
        (["train", "", "NA", "test"], (3, 0, 3)),
        (["train", "dev", "", ""], (3, 3, 6)),
    ],
)
def test_the_parts(sizes, parts, expected):
    assert sizes(labels(parts)) == expected


def test_other_names(read_contents, sizes):
    parts = ["train", "test"]
    assert sizes(labels(parts, "id,colour,Set")) == (6, 0, 6)
    assert sizes(labels(parts, "node,label,use"), split_column="use") == (6, 0, 6)
    assert sizes(labels(parts), label_column="split") is None
    assert "gives no split" in " ".join(read_contents(EDGES, labels(["0", "1"])).notes)


def test_mistakes_are_named(read_contents):
    with pytest.raises(ValueError, match="line 8.*'tset' is unknown"):
        read_contents(EDGES, labels(["train", "tset"]))
    with pytest.raises(
        ValueError, match="'n0' is labelled 'test' here, but 'training'"
    ):
        read_contents(EDGES, labels(["train", "test"]) + "n0,a,test\n")


def test_the_commands(tmp_path, capsys):
    (tmp_path / "e.csv").write_text(EDGES)
    (tmp_path / "l.csv").write_text(labels(["train", "test"]))
    files = ["--edges", str(tmp_path / "e.csv"), "--labels", str(tmp_path / "l.csv")]
    for flags, said in (([], "own splits"), (["--labelled", "0.5"], "random splits")):
        assert main(["compare", *files, "--methods", "majority", *flags]) == 0
        assert said in capsys.readouterr().out
    assert main(["predict", *files]) == 0
    assert "whatever their split" in capsys.readouterr().err


def masked(header, *parts):
    rows = (f"n{i},{'ab'[i % 2]},{parts[i * len(parts) // 12]}\n" for i in range(12))
    return f"node,label,{header}\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            masked(
                "train_mask,val_mask,test_mask",
                "True,False,False",
                "False,True,False",
                "False,False,True",
            ),
            (4, 4, 4),
        ),
        (masked("Test,is_train", "0,1", "1,0", "0,0", ","), (3, 0, 3)),
        (masked("train_mask", "yes", "no"), (6, 0, 6)),
    ],
)
def test_mask_columns(sizes, text, expected):
    assert sizes(text) == expected


def test_masks_that_give_no_split(read_contents, sizes):
    with pytest.raises(ValueError, match="line 8.*in two masks"):
        read_contents(EDGES, masked("train_mask,test_mask", "1,0", "1,1"))
    for header in ("val_mask,test_mask", "train_mask_0,train_mask_1"):
        text = masked(header, "1,0", "0,1")
        assert sizes(text) is None
        assert "gives no split" in " ".join(read_contents(EDGES, text).notes)
