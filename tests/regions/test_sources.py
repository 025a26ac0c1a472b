"""Paths, URLs on a loopback server, and limits."""

import gzip
import hashlib
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from regions.tables import messages, rows, saved, tidy

from epivsi.errors import InputError
from epivsi.regions import ReadOptions, read_counts

DATA = tidy().to_csv(index=False).encode()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(DATA)))
        self.end_headers()
        self.wfile.write(DATA[: self.server.length])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("EPIVSI_CACHE", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests, running.status, running.length = 0, 200, len(DATA)
        running.url = f"http://127.0.0.1:{running.server_port}/county counts.csv?v=1"
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield running
        running.shutdown()


def test_a_download_is_cached_and_serves_when_the_server_fails(server, tmp_path):
    for _ in range(2):
        counts = read_counts(server.url)
    assert server.requests == 1
    assert rows(counts.table) == rows(tidy())
    assert counts.inputs == {server.url: hashlib.sha256(DATA).hexdigest()}
    [copy] = (tmp_path / "downloads").iterdir()
    os.utime(copy, (0, 0))
    server.status = 503
    assert "copy of 1970-01-01" in messages(read_counts(server.url), "download")
    server.status = 404
    with pytest.raises(InputError, match="404"):
        read_counts(server.url)


def test_a_download_cut_short_or_too_large_is_not_kept(server, tmp_path):
    with pytest.raises(InputError, match="--max-file-mb"):
        read_counts(server.url, ReadOptions(max_file_mb=0.001))
    server.length = DATA.index(b"2020-03-09")
    with pytest.raises(InputError, match="Cannot download"):
        read_counts(server.url)
    assert not list((tmp_path / "downloads").iterdir())


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv does not exist"):
        read_counts(f"deaths={tmp_path / 'absent.csv'}")
    with pytest.raises(InputError, match="Name a readable file"):
        read_counts(tmp_path)


def test_the_size_limit_counts_decompressed_bytes(tmp_path):
    path = saved(tmp_path, gzip.compress(DATA + b"\n" * 200_000))
    with pytest.raises(InputError, match="--max-file-mb"):
        read_counts(path, ReadOptions(max_file_mb=0.1))
    assert rows(read_counts(path).table) == rows(tidy())


def test_the_limit_on_region_days():
    with pytest.raises(InputError, match=r"3 regions by 20 days.*--max-region-days"):
        read_counts(tidy(), ReadOptions(max_region_days=59))
    read_counts(tidy(), ReadOptions(max_region_days=60))
    assert ReadOptions().max_region_days > 4 * 3300 * 1200


@pytest.mark.parametrize(
    "options",
    [{"column": {"colour": "x"}}, {"date_order": "ydm"}, {"encoding": "hex"}, {"max_file_mb": 0}],
)
def test_bad_options(options):
    with pytest.raises(InputError, match="--"):
        ReadOptions(**options)
