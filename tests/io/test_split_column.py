import pytest

from pyg_relprop.cli import main

EDGES = "source,target\n" + "".join(f"n{i},n{(i + 2) % 12}\n" for i in range(12))


def labels(parts, header="node,label,split"):
    rows = (f"n{i},{'ab'[i % 2]},{parts[i * len(parts) // 12]}\n" for i in range(12))
    return f"{header}\n{''.join(rows)}"


def sizes(graph):
    (split,) = graph.with_own_split().splits
    return len(split.train), len(split.val), len(split.test)


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        (["train", "val", "test"], (4, 4, 4)),
        (["Training", "valid", "validation", "TEST"], (3, 6, 3)),
        (["train", "", "NA", "test"], (3, 0, 3)),
        (["train", "dev", "", ""], (3, 3, 6)),
    ],
)
def test_the_parts(read_contents, parts, expected):
    graph = read_contents(EDGES, labels(parts))
    assert sizes(graph) == expected and list(graph.class_names) == ["a", "b"]


def test_other_names(read_contents):
    parts = ["train", "test"]
    assert sizes(read_contents(EDGES, labels(parts, "id,colour,Set"))) == (6, 0, 6)
    stated = read_contents(EDGES, labels(parts, "node,label,use"), split_column="use")
    assert sizes(stated) == (6, 0, 6)
    assert read_contents(EDGES, labels(parts), label_column="split").nodes.parts is None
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
def test_mask_columns(read_contents, text, expected):
    graph = read_contents(EDGES, text)
    assert sizes(graph) == expected and list(graph.class_names) == ["a", "b"]


def test_masks_that_give_no_split(read_contents):
    with pytest.raises(ValueError, match="line 8.*in two masks"):
        read_contents(EDGES, masked("train_mask,test_mask", "1,0", "1,1"))
    for header in ("val_mask,test_mask", "train_mask_0,train_mask_1"):
        graph = read_contents(EDGES, masked(header, "1,0", "0,1"))
        assert graph.nodes.parts is None and "gives no split" in " ".join(graph.notes)
