import os
import shutil
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Event, Thread
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import command

# Looking for doctests would import these, and register a device in this process.
collect_ignore = ["pretend_device.py", "inputs/device_program.py"]


@pytest.hookimpl(tryfirst=True)  # Before `-m` reads the marks.
def pytest_collection_modifyitems(items):
    for item in items:
        if "real_data" in getattr(item, "fixturenames", ()):
            item.add_marker("slow")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("RELPROP_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("RELPROP_DATA does not name the folder of real networks")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def pyg_root(real_data, tmp_path_factory):
    """A writable copy of PyG's raw files."""
    root = tmp_path_factory.mktemp("pyg")
    for source in (real_data / "pyg").glob("*/raw/*"):
        target = root / source.relative_to(real_data / "pyg")
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)
    return root


@pytest.fixture(scope="session")
def network(real_data):
    def load(name):
        with np.load(real_data / "networks" / f"{name}.npz") as arrays:
            return SimpleNamespace(
                **{key: torch.as_tensor(arrays[key]) for key in arrays}
            )

    return load


@pytest.fixture(scope="session")
def project():
    return Path(__file__).parent.parent


@pytest.fixture(scope="session")
def paper_root(real_data, tmp_path_factory):
    """A root with the publishers' files of the paper's networks."""
    root = tmp_path_factory.mktemp("paper")
    (root / "PaperNetwork/raw").mkdir(parents=True)
    for source in (real_data / "sources").rglob("*.*"):
        shutil.copyfile(source, root / "PaperNetwork/raw" / source.name)
    return root


@pytest.fixture
def read_contents(tmp_path):
    """Runs the command on files that are given as text or bytes, or as (suffix, content)."""

    def save(role, given):
        suffix, content = given if isinstance(given, tuple) else ("", given)
        path = tmp_path / f"{role}{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def read(edges, labels, features=None, **options):
        features = None if features is None else save("features", features)
        files = save("edges", edges), save("labels", labels)
        return command.read(*files, features=features, **options)

    return read


@pytest.fixture
def server(monkeypatch):
    """Serves bytes on loopback: ``server(name, body)`` returns their address.

    Each request takes the next of ``faults``, and is noted in ``server.requests``.
    """
    replies, stopping = {}, Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body, faults = replies[self.path[1:]]
            fault = next(faults, None)
            serve.requests.append(self.path)
            if body is None or fault == "busy":
                return self.send_error(404 if body is None else 503)
            self.send_response(200)
            self.send_header("Content-Length", len(body))
            self.end_headers()
            with suppress(ConnectionError):
                self.wfile.write(body[:100] if fault else body)
            if fault == "stall":
                stopping.wait(30)

    def serve(name, body, faults=()):
        replies[name] = body, iter(faults)
        return f"http://127.0.0.1:{running.server_port}/{name}"

    serve.requests = []
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda _: None))
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield serve
        stopping.set()
        running.shutdown()
