import os
import shutil
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Thread
from types import SimpleNamespace

import numpy as np
import pytest
import torch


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
def server(monkeypatch):
    """Serves bytes on loopback: ``server(name, body)`` returns their address."""
    replies = {}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body, cut_short = replies[self.path[1:]]
            if body is None:
                return self.send_error(404)
            self.send_response(200)
            self.send_header("Content-Length", len(body))
            self.end_headers()
            self.wfile.write(body[:-5] if cut_short else body)

    def serve(name, body, cut_short=False):
        replies[name] = body, cut_short
        return f"http://127.0.0.1:{running.server_port}/{name}"

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield serve
        running.shutdown()
