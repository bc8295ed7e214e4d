import hashlib
import http.server
import io
import socket
import threading
import zipfile

import pytest

from hashgnn_tf import InputError, load_dataset
from hashgnn_tf.data import datasets
from hashgnn_tf.data.download import RemoteFile, download
from tests.helpers import ROOT, pairs_of, python


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in members.items():
            archive.writestr(zipfile.ZipInfo(f"ml-1m/{name}.dat"), text)  # No date.
    return buffer.getvalue()


FILES = {
    "train.txt": b"0 1 2 3\n1 2\n",
    "test.txt": b"0 4\n1 1 3\n",
    "ml-1m.zip": zipped(movies="1::A::B\n", ratings="1::10::5::978300760\n2::11::3::978300761\n"),
    "pinterest-20.train.rating": b"0\t5\t1\t0\n0\t6\t1\t0\n0\t5\t1\t0\n",
    "pinterest-20.test.rating": b"0\t7\t1\t0\n1\t5\t1\t0\n",
    "hello": b"hello\n",
}


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            body = FILES.get(self.path.rsplit("/", 1)[1])
            self.send_response(200 if body else 404)
            self.send_header("Content-Length", str(len(body or b"")))
            self.end_headers()
            self.wfile.write((body or b"")[: 3 if "cut" in self.path else None])

        def log_message(self, *_):
            pass

    asked = []
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        running.url, running.asked = f"http://127.0.0.1:{running.server_port}", asked
        yield running
        running.shutdown()


def remote(url, name):
    return RemoteFile(f"{url}/{name}", "sha256:" + hashlib.sha256(FILES[name]).hexdigest())


@pytest.mark.parametrize(("name", "pairs"), [("gowalla", 7), ("movielens", 2), ("pinterest", 4)])
def test_a_named_set_is_downloaded_once(server, monkeypatch, tmp_path, name, pairs):
    files = tuple(remote(server.url, file.name) for file in datasets.DATASETS[name].files)
    monkeypatch.setitem(datasets.DATASETS, name, datasets.NamedDataset(files))
    monkeypatch.setenv("HASHGNN_DATA", str(tmp_path))
    assert len(load_dataset(name)) == len(load_dataset(name, tmp_path)) == pairs
    assert len(server.asked) == len(files) == len(list((tmp_path / name).iterdir()))


@pytest.mark.parametrize(
    "checksum",
    ["md5:b1946ac92492d2347c6235b4d2611184", "git:ce013625030ba8dba906f756967f9e9ca394464a"],
)
def test_other_kinds_of_checksum(server, tmp_path, checksum):
    assert download(RemoteFile(f"{server.url}/hello", checksum), tmp_path).read_text() == "hello\n"


@pytest.mark.parametrize("path", ["cut/hello", "missing", "test.txt"])
def test_a_bad_download_leaves_nothing(server, tmp_path, path):
    with pytest.raises(InputError, match="Could not download"):
        download(RemoteFile(f"{server.url}/{path}", remote("", "hello").checksum), tmp_path)
    assert not list(tmp_path.iterdir())


def test_offline_the_message_gives_the_address_and_the_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        file = remote(f"http://127.0.0.1:{deaf.getsockname()[1]}", "hello")
        with pytest.raises(InputError) as caught:
            download(file, tmp_path)
    assert file.url in str(caught.value)
    assert str(tmp_path) in str(caught.value)


def test_taobao_must_be_brought(tmp_path):
    with pytest.raises(InputError, match="login"):
        load_dataset("taobao", tmp_path)
    (tmp_path / "taobao").mkdir()
    (tmp_path / "taobao/UserBehavior.csv").write_text("1,2,3,pv,1511658000\n1,4,3,buy,1511658009\n")
    data = load_dataset("taobao", tmp_path)
    assert pairs_of(data) == [("1", "2"), ("1", "4")]
    assert data.times.tolist() == [1511658000, 1511658009]


def test_the_demo_says_that_it_is_generated():
    assert "Generated" in load_dataset("demo").notes[0]


def test_the_scripts_find_files_and_print_table_1(tmp_path):
    (tmp_path / "gowalla").mkdir()
    for name in ("train.txt", "test.txt"):
        (tmp_path / "gowalla" / name).write_bytes(FILES[name])
    flags = "--datasets=gowalla", f"--data_dir={tmp_path}"
    table = python(ROOT / "data_prep/table1.py", *flags)
    assert "| gowalla | measured | 2 | 4 | 7 |" in table.stdout
    assert "checksum differs" in table.stderr
    assert python(ROOT / "data_prep/download.py", *flags).stdout.endswith("test.txt\n")
