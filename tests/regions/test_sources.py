"""Paths, URLs on a loopback server, and limits."""

import gzip
import hashlib
import io
import json
import os
import threading
import time
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest
from regions.tables import messages, rows, saved, tidy

import epivsi
from epivsi._credentials import without_credentials
from epivsi.errors import InputError
from epivsi.regions import ReadOptions, read_boundaries, read_counts

DATA = tidy().to_csv(index=False).encode()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        if self.server.answer:
            status, headers, body = self.server.answer(self)
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body.encode())
            return
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(self.server.body)))
        self.end_headers()
        self.server.asked = self.path, self.headers["Authorization"]
        self.wfile.write(self.server.body[: self.server.length])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("EPIVSI_CACHE", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests, running.status, running.length = 0, 200, len(DATA)
        running.body, running.answer, running.waits = DATA, None, []
        running.root = f"http://127.0.0.1:{running.server_port}"
        monkeypatch.setattr(time, "sleep", running.waits.append)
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


@pytest.mark.parametrize(
    ("status", "body"),
    [
        (200, b"<!DOCTYPE html><html><body>Back soon</body></html>"),
        (200, b"\xef\xbb\xbf\n<h1>Maintenance</h1>" + b" " * 30_000),
        (200, b'{"error": true, "message": "Back soon"}'),
        (200, b"[]"),
        (200, b"Sorry, we are down.\nPlease, come back at 10:00.\n"),
        (200, b""),
        (408, b""),
        (429, b""),
    ],
    ids=["page", "fragment", "json", "no-records", "prose", "empty", "408", "429"],
)
def test_a_notice_never_replaces_the_good_copy(server, tmp_path, status, body):
    server.status, server.body, server.length = status, body, None
    with pytest.raises(InputError, match="county counts"):
        read_counts(server.url)
    server.status, server.body = 200, DATA
    read_counts(server.url)
    [copy] = (tmp_path / "downloads").iterdir()
    os.utime(copy, (0, 0))
    server.status, server.body = status, body
    counts = read_counts(server.url)
    assert "copy of 1970-01-01" in messages(counts, "download")
    assert rows(counts.table) == rows(tidy())
    assert copy.read_bytes() == DATA
    server.status, server.body = 200, tidy(days=9).to_csv(index=False).encode()
    assert rows(read_counts(server.url).table) == rows(tidy(days=9))


def test_a_token_reaches_the_server_and_no_file(server, tmp_path):
    server.body = tidy(["Doña Ana"]).to_csv(index=False).encode("cp1252")  # for a warning
    url = f"{server.url}&$$app_token=SECRET1&k=SECRET2&SECRET3"
    fit = epivsi.fit(f"cases={url}", population=1e5, model="SIR", basis="constant")
    assert server.asked[0].endswith("$$app_token=SECRET1&k=SECRET2&SECRET3")
    fit.save(tmp_path / "out")
    assert "counts.csv?v=1" in (tmp_path / "out" / "summary.json").read_text()
    assert [p.name for p in (tmp_path / "out").iterdir() if b"SECRET" in p.read_bytes()] == []
    assert "SECRET" not in str(fit.summary)


def test_a_password_reaches_the_server_and_no_message(server):
    url = server.url.replace("//", "//ann:SECRET@") + "&sig=SECRET"
    assert len(read_counts([url + "a", url + "b"]).inputs) == 2
    assert server.asked[1] == "Basic YW5uOlNFQ1JFVA=="
    for server.status, server.body in [(403, b""), (200, b"<html>"), (200, b"\x1f\x8b\0")]:
        for source in (url, f"colour={url}"):
            with pytest.raises(InputError, match="county counts") as caught:
                read_counts(source)
            assert "SECRET" not in str(caught.value)


LONG = tidy(days=800)
RECORDS = LONG.assign(date=LONG.date.dt.strftime("%Y-%m-%d"))


def query(request):
    return dict(parse_qsl(urlsplit(request.path).query))


@pytest.mark.parametrize("form", ["csv", "json"])
def test_every_page_of_a_socrata_table_is_fetched(server, form):
    def answer(request):
        first = int(query(request).get("$offset", 0))
        page = RECORDS[first : first + min(int(query(request).get("$limit", 1000)), 1500)]
        return (
            200,
            {},
            page.to_csv(index=False) if form == "csv" else page.to_json(None, orient="records"),
        )

    server.answer, url = answer, f"{server.root}/resource/abcd-1234.{form}"
    assert rows(read_counts(url).table) == rows(LONG)
    assert "exactly 300 rows" in messages(read_counts(f"{url}?$limit=300"), "download")


def test_every_page_of_an_arcgis_table_is_fetched(server, tmp_path):
    def page(first):
        features = [{"attributes": own} for own in RECORDS[first : first + 900].to_dict("records")]
        return json.dumps({"features": features, "exceededTransferLimit": first + 900 < len(LONG)})

    server.answer = lambda request: (200, {}, page(int(query(request).get("resultOffset", 0))))
    assert rows(read_counts(f"{server.root}/0/query?f=json").table) == rows(LONG)
    server.answer = lambda request: (200, {}, page(0))
    with pytest.raises(InputError, match="only a part of its rows"):
        read_counts(f"{server.root}/1/query?f=json")
    for read in (read_counts, read_boundaries):
        with pytest.raises(InputError, match="only the first page"):
            read(saved(tmp_path, page(0), "saved.json"))


def test_links_to_further_pages_are_followed(server):
    pages = {
        "/a": (200, {"Link": '</b>; rel="next"'}, RECORDS[:700].to_csv(index=False)),
        "/b": (200, {}, RECORDS[700:].to_csv(index=False)),
    }
    server.answer = lambda request: pages[request.path]
    assert rows(read_counts(f"{server.root}/a").table) == rows(LONG)


def test_a_busy_server_is_tried_again_when_it_says(server):
    replies = [(200, {}, DATA.decode()), (503, {"Retry-After": "7"}, "")]
    server.answer = lambda request: replies.pop()
    assert rows(read_counts(server.url).table) == rows(tidy())
    server.answer = lambda request: (503, {"Retry-After": "3600"}, "")
    with pytest.raises(InputError, match="503"):
        read_counts(f"{server.root}/other")
    assert server.waits == [7]


def test_a_login_follows_a_redirect_within_its_host_only(server, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1,localhost")
    moves = {"/near": "/file", "/far": f"http://localhost:{server.server_port}/file"}
    logins = []

    def answer(request):
        if request.path in moves:
            return 302, {"Location": moves[request.path]}, ""
        logins.append(request.headers["Authorization"])
        return 200, {}, DATA.decode()

    server.answer = answer
    for path in moves:
        assert list(read_counts(server.root.replace("//", "//ann:a/b#c@") + path).inputs) == [
            server.root + path
        ]
    assert logins == ["Basic YW5uOmEvYiNj", None]


@pytest.mark.parametrize(
    "url",
    [
        "https://ann:SECRET/SECRET@example.org/a.csv",
        "https://ann:12/SECRET@example.org/a.csv",
        "https://ann:SECRET#SECRET@SECRET?SECRET@example.org/a.csv",
        "deaths=ftp://ann:SECRET@example.org/a.csv",
        "postgresql+psycopg://ann:SECRET@example.org/a.csv",
        "s3://example.org/a.csv?X-Amz-Signature=SECRET/SECRET&X-Amz-Credential=SECRET",
        "https://example.org/a.csv/exp=1~hmac=SECRET",
        "https://example.org/a.csv?user=SECRET@SECRET.org",
    ],
)
def test_secrets_are_hidden_and_the_file_is_still_named(url):
    shown = without_credentials(url)
    assert "SECRET" not in shown and "//example.org/a.csv" in shown
    assert without_credentials(shown) == shown


def test_other_schemes_are_refused_without_their_secrets():
    for read in (read_counts, read_boundaries):
        with pytest.raises(InputError, match=r"example\.org") as refusal:
            read("s3://ann:SECRET@example.org/a.csv")
        assert "SECRET" not in str(refusal.value)


def test_cached_downloads_are_private(server, tmp_path):
    (tmp_path / "downloads").mkdir(0o755)
    read_counts(server.url)
    [copy] = (tmp_path / "downloads").iterdir()
    assert [path.stat().st_mode & 0o777 for path in (copy.parent, copy)] == [0o700, 0o600]


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("counts.csv.gz", content)
    return buffer.getvalue()


def test_archives_within_archives(tmp_path):
    for content in (zipped(gzip.compress(DATA)), gzip.compress(zipped(zipped(DATA)))):
        assert rows(read_counts(saved(tmp_path, content)).table) == rows(tidy())
    with pytest.raises(InputError, match="Unpack it"):
        read_counts(saved(tmp_path, zipped(zipped(zipped(content)))))
    with pytest.raises(InputError, match="zstd archive"):
        read_counts(saved(tmp_path, zipped(b"(\xb5/\xfd" + DATA)))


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
    [{"column": {"regoin": "x"}}, {"date_order": "ydm"}, {"encoding": "hex"}, {"max_file_mb": 0}],
)
def test_bad_options(options):
    with pytest.raises(InputError, match="--"):
        ReadOptions(**options)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_boundaries_from_a_url_that_names_no_format(server, pack):
    square = b'{"type": "Polygon", "coordinates": [[[0, 0], [9, 0], [9, 9], [0, 9], [0, 0]]]}'
    feature = b'{"type": "Feature", "properties": {"name": "A"}, "geometry": %s}' % square
    server.body = pack(b'{"type": "FeatureCollection", "features": [%s]}' % feature)
    server.length = len(server.body)
    boundaries = read_boundaries(f"{server.url}&token=secret", crs="km")
    assert boundaries.frame.area.to_dict() == {"A": 81}
    assert "secret" not in str(boundaries.inputs)


def test_a_url_of_something_else_is_no_boundary_file(server):
    with pytest.raises(InputError, match="is not GeoJSON"):
        read_boundaries(server.url)
