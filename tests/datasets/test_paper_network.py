import gzip
import hashlib
import io
import shutil
import tarfile
from dataclasses import replace

import pytest
import torch

from pyg_relprop import TwoHopOperator
from pyg_relprop.datasets import PaperNetwork, paper_network, sources

AVAILABLE = [
    "word",
    "foodweb_habitat",
    "foodweb_feeding",
    "cora_directed",
    "yeast",
    "agblog",
    "facebook",
]


def place(root, name, text):
    folder = root / "PaperNetwork/raw"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(gzip.compress(text.encode()))


@pytest.mark.parametrize("name", AVAILABLE)
def test_publishers_files_give_the_reference_networks(paper_root, network, name):
    data, expected = PaperNetwork(paper_root, name, offline=True)[0], network(name)
    assert torch.equal(
        data.y, expected.y
    ) and data.num_edges == expected.edge_index.size(1)
    assert torch.equal(data.edge_index.unique(dim=1), expected.edge_index.unique(dim=1))


def test_hep_th_years_survive_dropped_zeros(tmp_path):
    place(
        tmp_path,
        "cit-HepTh.txt.gz",
        "# FromNodeId\tToNodeId\r\n1001\t9201001\r\n304007\t11002\r\n9912293\t101001\r\n",
    )
    data = PaperNetwork(tmp_path, "hep_th", offline=True)[0]
    assert (1992 + data.y[data.edge_index]).T.tolist() == [
        [2000, 1992],
        [2003, 2000],
        [1999, 2001],
    ]


def test_pokec(tmp_path):
    place(tmp_path, "soc-pokec-relationships.txt.gz", "1\t2\n4\t3\n")
    rows = [
        '2\t1\t62\t0\tzilinsky kraj, kysucke nove mesto\t"unclosed\t',
        "1\t1\t14\t1\tzilinsky kraj, zilina\tnull\t",
        "4\t0\t38\tnull\tnull\tnull\t",
        "3\t0\t12\t1\tceska republika, cz - ostatne\ttext\t",
    ]
    place(tmp_path, "soc-pokec-profiles.txt.gz", "\n".join(rows))
    gender, region = (
        PaperNetwork(tmp_path, f"pokec_{name}", offline=True)[0]
        for name in ("gender", "region")
    )
    assert gender.edge_index.tolist() == [[0, 3], [1, 2]]
    assert (gender.y.tolist(), region.y.tolist()) == ([1, 0, 1, -1], [1, 1, 0, -1])


def test_a_damaged_file_is_named(tmp_path):
    place(tmp_path, "cit-HepTh.txt.gz", "<html>Not found</html>")
    with pytest.raises(ValueError, match="Cannot parse cit-HepTh.txt.gz"):
        PaperNetwork(tmp_path, "hep_th", offline=True)


@pytest.mark.parametrize("fault", [None, "checksum", "absent", "cut short"])
def test_download(tmp_path, monkeypatch, server, fault):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w:gz") as bundle:
        for name, text in (
            ("wordnet.txt", b"0 1 1\n1 2 1\n"),
            ("wordclass.txt", b"1 2 0"),
        ):
            entry = tarfile.TarInfo(f"Max-BM/data/{name}")
            entry.size = len(text)
            bundle.addfile(entry, io.BytesIO(text))
    body = archive.getvalue()
    url = server(
        "Max-BM.tar.gz",
        None if fault == "absent" else body,
        faults=["cut"] * 9 if fault == "cut short" else (),
    )
    digest = {"checksum": "0", "cut short": None}.get(
        fault, hashlib.sha256(body).hexdigest()
    )
    source = replace(sources.WORD, url=url, sha256=digest)
    monkeypatch.setitem(
        paper_network.NETWORKS, "word", (paper_network.NETWORKS["word"][0], (source,))
    )
    if fault:
        with pytest.raises(
            FileNotFoundError, match="Max-BM.tar.gz is missing .* put it in .*raw"
        ):
            PaperNetwork(tmp_path, "word")
        assert not [path for path in tmp_path.rglob("*") if path.is_file()]
        return
    PaperNetwork(tmp_path, "word", pre_transform=TwoHopOperator())
    shutil.rmtree(tmp_path / "PaperNetwork/raw")
    cached = PaperNetwork(
        tmp_path, "word", pre_transform=TwoHopOperator(), offline=True
    )[0]
    assert cached.y.tolist() == [0, 1, -1] and cached.two_hop.num_nodes == 3
