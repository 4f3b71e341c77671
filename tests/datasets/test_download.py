import hashlib
import random
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate
from urllib.error import URLError

import pytest

from pyg_relprop.datasets import download
from pyg_relprop.datasets.sources import Source

from user_graph import zipped

BODY, OTHER = (random.Random(seed).randbytes(1000) for seed in (0, 1))


@pytest.mark.parametrize("fault", ["cut", "stall"])
def test_a_broken_transfer_carries_on(tmp_path, monkeypatch, server, capsys, fault):
    monkeypatch.setattr(download, "TIMEOUT_SECONDS", 0.3)
    url = server("a.bin", BODY, '"1"', [fault] + 5 * [None, fault])
    Source(url, hashlib.sha256(BODY).hexdigest()).download(tmp_path)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [BODY]
    assert max(server.starts) == 600
    out, err = capsys.readouterr()
    assert not out and "a.bin: 100%" in err


@pytest.mark.parametrize(
    "options", [{}, {"tag": 'W/"1"'}, {"tag": '"1"', "ranges": False}]
)
def test_servers_that_cannot_resume(tmp_path, server, options):
    Source(server("a.bin", BODY, faults=["busy", "cut"], **options)).download(tmp_path)
    assert (tmp_path / "a.bin").read_bytes() == BODY and not any(server.starts)


@pytest.mark.parametrize(
    ("body", "tag", "start"), [(BODY, '"1"', 100), (OTHER, '"2"', 0)]
)
def test_a_later_call_resumes_only_the_same_file(tmp_path, server, body, tag, start):
    source = Source(server("a.bin", BODY, '"1"', ["cut"] + 20 * ["empty"]))
    with pytest.raises(FileNotFoundError, match="closed early"):
        source.download(tmp_path)
    assert not source.is_in(tmp_path)
    server("a.bin", body, tag)
    source.download(tmp_path)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [body]
    assert server.starts[-1] == start


def test_a_missing_file_is_asked_for_once(tmp_path, server):
    with pytest.raises(FileNotFoundError, match="404"):
        Source(server("a.bin", None)).download(tmp_path)
    assert len(server.starts) == 1


@pytest.mark.parametrize("name", ["a.zip", "a.npz", "a.txt.gz"])
def test_an_error_page_is_no_archive(tmp_path, server, name):
    with pytest.raises(FileNotFoundError, match="what arrived is no"):
        Source(server(name, b"<html>Log in</html>")).download(tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_honoured(tmp_path, monkeypatch, server, as_date):
    waits = []
    monkeypatch.setattr(download.time, "sleep", waits.append)
    asked = formatdate(time.time() + 200, usegmt=True) if as_date else "200"
    Source(server("a.bin", BODY, faults=[{"Retry-After": asked}])).download(tmp_path)
    assert waits == [pytest.approx(200, abs=30)]
    with pytest.raises(FileNotFoundError, match="again in 120 minutes"):
        Source(server("b.bin", BODY, faults=[{"Retry-After": "7200"}])).download(
            tmp_path
        )
    assert len(server.starts) == 3


def test_a_failed_name_lookup_is_retried(tmp_path, monkeypatch, server):
    def flaky(*arguments, **options):
        monkeypatch.setattr(download, "urlopen", urlopen)
        raise URLError(socket.gaierror(socket.EAI_AGAIN, "Temporary failure"))

    urlopen = download.urlopen
    monkeypatch.setattr(download, "urlopen", flaky)
    Source(server("a.bin", BODY)).download(tmp_path)
    assert (tmp_path / "a.bin").read_bytes() == BODY


def test_a_whole_part_is_kept(tmp_path, server):
    def interrupt(_):
        raise KeyboardInterrupt

    url = server("a.bin", BODY, '"1"', [None] + 20 * ["empty"])
    with pytest.raises(KeyboardInterrupt):
        download.download(url, tmp_path / "a.bin", interrupt)
    Source(url, hashlib.sha256(BODY).hexdigest()).download(tmp_path)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [BODY]


def test_jobs_that_start_together_download_once(tmp_path, server):
    source = Source(server("a.bin", 3000 * BODY, '"1"'))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(source.download, 6 * [tmp_path]))
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [3000 * BODY]
    assert len(server.starts) == 1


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


def test_certificates_are_verified_on_a_system_that_has_none(monkeypatch, tmp_path):
    for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    context = download._trust()
    assert context.check_hostname and context.cert_store_stats()["x509_ca"] > 50
