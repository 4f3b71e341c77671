import hashlib
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from pyg_relprop.datasets import sources
from pyg_relprop.datasets.sources import Source

from user_graph import zipped

BODY, OTHER = (random.Random(seed).randbytes(1000) for seed in (0, 1))


@pytest.mark.parametrize("fault", ["cut", "stall", "busy"])
def test_a_broken_transfer_is_tried_again(tmp_path, monkeypatch, server, capsys, fault):
    monkeypatch.setattr(sources, "TIMEOUT_SECONDS", 0.3)
    Source(server("a.bin", BODY, [fault, fault])).download(tmp_path)
    (found,) = tmp_path.iterdir()
    assert found.read_bytes() == BODY
    out, err = capsys.readouterr()
    assert not out and "100%" in err
    (plain := tmp_path / "plain").touch()
    assert found.stat().st_mode == plain.stat().st_mode


@pytest.mark.parametrize(
    ("body", "faults", "cause"),
    [(None, [], "404"), (BODY, 9 * ["cut"], "IncompleteRead"), (OTHER, [], "checksum")],
)
def test_a_failure_says_where_to_put_a_copy(tmp_path, server, body, faults, cause):
    source = Source(server("a.bin", body, faults), hashlib.sha256(BODY).hexdigest())
    with pytest.raises(FileNotFoundError, match=cause) as failure:
        source.download(tmp_path)
    assert f"put it in {tmp_path}" in str(failure.value) and not [*tmp_path.iterdir()]


@pytest.mark.parametrize("name", ["a.zip", "a.npz", "a.txt.gz"])
def test_an_error_page_is_no_archive(tmp_path, server, name):
    with pytest.raises(FileNotFoundError, match="what arrived is no"):
        Source(server(name, b"<html>Log in</html>")).download(tmp_path)
    assert not list(tmp_path.iterdir())


def test_jobs_that_start_together_download_once(tmp_path, server):
    source = Source(server("a.bin", 3000 * BODY))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(source.download, 6 * [tmp_path]))
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [3000 * BODY]
    assert len(server.requests) == 1


@pytest.mark.parametrize("member", [BODY, OTHER, None])
def test_a_copy_vouches_for_an_archive_or_stands_in(tmp_path, server, member):
    copy = Source(server("a.gml", BODY), hashlib.sha256(BODY).hexdigest())
    url = server("a.zip", member and zipped({"a.gml": member}))
    source = Source(url, members=("a.gml",), copy=copy)
    source.download(tmp_path)
    (found,) = tmp_path.iterdir()
    assert source.is_in(tmp_path) and found.name == (
        "a.zip" if member == BODY else "a.gml"
    )
