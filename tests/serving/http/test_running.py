import asyncio
import gc
import json
import shutil
import signal
import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

import pytest
from prometheus_client.parser import text_string_to_metric_families

from hashgnn_tf import InputError, Recommender
from hashgnn_tf.cli.main import main
from hashgnn_tf.serving.http import live, predict, protocol, scheduling, server
from tests.helpers import ENVIRONMENT, python, random_recommender

ONE = {"inputs": {"user_id": ["u1"], "k": 5}}
MANY = {"inputs": {"user_id": ["u2"] * 300, "k": 5}}


@pytest.fixture
def started(new_site, untrained):
    untrained.save(new_site.live.folder)
    new_site.live.load()
    return new_site


@pytest.fixture(scope="module")
def other(planted):
    return random_recommender(planted, 16)


def answer_of(site):
    status, reply = site.predict(ONE)
    assert status == 200, reply
    return reply["outputs"]["item_id"]


def test_it_is_alive_at_once_and_ready_with_its_model(new_site, untrained):
    assert (new_site.ask("/healthz")[0], new_site.ask("/readyz")[0]) == (200, 503)
    with ThreadPoolExecutor() as pool:
        early = pool.submit(answer_of, new_site)
        untrained.save(new_site.live.folder)
        new_site.live.load()
        assert early.result() == untrained.recommend(["u1"], 5)
    assert new_site.ask("/readyz") == (200, {"status": "ready", "version": "1"})


def test_no_request_fails_across_switches(started, untrained, other):
    done, answers = threading.Event(), []

    def keep_asking():
        while not done.is_set():
            answers.append(answer_of(started))

    with ThreadPoolExecutor() as pool:
        asking = pool.submit(keep_asking)
        try:
            for model in (other, untrained, other):
                model.save(started.live.folder, overwrite=True)
                started.live.refresh()
                assert answer_of(started) == model.recommend(["u1"], 5)
        finally:
            done.set()
        asking.result()
    either = [model.recommend(["u1"], 5) for model in (untrained, other)]
    assert answers and all(answer in either for answer in answers)
    started.live.refresh()
    assert started.ask("/v1/models/shop/versions/4")[0] == 200


def test_the_old_model_is_freed_without_the_collector(started, other):
    old = weakref.ref(started.live.served.model.tables)
    other.save(started.live.folder, overwrite=True)
    gc.disable()
    try:
        started.live.refresh()
        assert old() is None
    finally:
        gc.enable()


def test_a_damaged_model_is_refused_once_and_taken_when_whole(
    started, untrained, other, tmp_path, monkeypatch
):
    lines = []
    monkeypatch.setattr(live.logger, "warning", lambda text, cause: lines.append(cause))
    other.save(tmp_path / "new")
    shutil.copytree(tmp_path / "new", started.live.folder, dirs_exist_ok=True)
    for path in started.live.folder.glob("tables-*/*"):  # The old model's too.
        path.write_bytes(b"")
    for _ in range(2):
        started.live.refresh()
        assert answer_of(started) == untrained.recommend(["u1"], 5)
    assert ["damaged" in line for line in lines] == [True]
    shutil.copytree(tmp_path / "new", started.live.folder, dirs_exist_ok=True)
    started.live.refresh()
    shutil.rmtree(started.live.folder)
    started.live.refresh()
    assert (answer_of(started), started.live.failed_loads) == (other.recommend(["u1"], 5), 2)


def test_a_model_too_large_to_copy_answers_alike(new_site, untrained, monkeypatch):
    monkeypatch.setattr("hashgnn_tf.serving.http.loading._MOST_BYTES_TO_COPY", 0)
    untrained.save(new_site.live.folder)
    new_site.live.load()
    assert answer_of(new_site) == untrained.recommend(["u1"], 5)


def test_small_requests_pass_a_large_one(started, monkeypatch):
    entered, release, real = threading.Event(), threading.Event(), Recommender.recommend

    def slow_for_many(model, users, *arguments):
        if len(users) > 1:
            entered.set()
            assert release.wait(60)
        return real(model, users, *arguments)

    monkeypatch.setattr(Recommender, "recommend", slow_for_many)
    with ThreadPoolExecutor() as pool:
        large = pool.submit(started.predict, MANY)
        assert entered.wait(60)
        status = started.predict(ONE)[0]
        release.set()
        assert (status, large.result()[0]) == (200, 200)


def test_bulky_requests_beyond_their_places_wait_and_are_answered(started, monkeypatch):
    under_way, counts, real = set(), [], scheduling.LargeCalls.answer

    async def counted(self, model, call):
        under_way.add(id(call))
        counts.append(len(under_way))
        await asyncio.sleep(0.2)
        under_way.remove(id(call))
        return await real(self, model, call)

    monkeypatch.setattr(scheduling.LargeCalls, "answer", counted)
    bodies = [json.dumps(ONE).ljust(2**15)] * (predict._BULKY_REQUESTS + 8)
    with ThreadPoolExecutor(len(bodies)) as pool:
        assert {status for status, _ in pool.map(started.predict, bodies)} == {200}
    assert max(counts) <= predict._BULKY_REQUESTS


def test_a_stalled_upload_gives_up_its_place(started, monkeypatch):
    monkeypatch.setattr(predict, "_UPLOAD_SECONDS", 0.01)
    connection = started.connect()
    connection.request("POST", "/v1/models/shop:predict", b" " * 2**15, {"Content-Length": 2**16})
    assert connection.getresponse().status == 408
    connection.close()


def test_requests_that_arrive_together_share_a_query_and_not_their_answers(untrained, monkeypatch):
    bodies = [
        {"inputs": {"user_id": ["u1"], "k": 590}},
        {"instances": [{"user_id": "u2", "k": 3}, {"user_id": "u3", "k": 3}]},
        {"inputs": {"user_id": ["u4"], "k": 500}},
        {"inputs": {"user_id": ["u4"], "k": 2}, "options": {"allow": ["i1"]}},
    ]
    calls = [protocol.read_call(json.dumps(body).encode()) for body in bodies]
    alone = [protocol.reply(c, c.signature.answer(untrained, c.rows, c.options)) for c in calls]
    asked, real = [], untrained.recommend

    def noting(users, *arguments, **options):
        asked.append(users)
        return real(users, *arguments, **options)

    async def together():
        small = scheduling.SmallCalls()
        return await asyncio.gather(*(small.answer(untrained, call) for call in calls))

    monkeypatch.setattr(untrained, "recommend", noting)
    assert asyncio.run(together()) == alone
    assert sorted(asked) == [["u1"], ["u2", "u3", "u4"], ["u4"]]


def test_metrics_count_requests_and_a_fault_of_ours_is_a_500(started, monkeypatch):
    statuses = [started.predict(body)[0] for body in (ONE, ONE, b"{")]
    monkeypatch.setattr(Recommender, "recommend", lambda *_: 1 / 0)
    assert (*statuses, started.predict(ONE)[0]) == (200, 200, 400, 500)
    for path in ("/metrics", "/monitoring/prometheus/metrics"):
        families = text_string_to_metric_families(started.ask(path)[1])
        values = {(s.name, *s.labels.values()): s.value for one in families for s in one.samples}
        labels = [("serving_default", "200"), ("", "400"), ("serving_default", "500")]
        assert [values["hashgnn_request_seconds_count", *one] for one in labels] == [2, 1, 1]
        assert values["hashgnn_model_version",] == 1


def test_the_command_follows_its_folder_and_finishes_requests_on_sigterm(
    untrained, other, tmp_path
):
    untrained.save(tmp_path)
    script = "import sys; sys.modules['tensorflow'] = None; import hashgnn_tf.__main__"
    command = [sys.executable, "-c", script, "serve", tmp_path, "--port=0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=ENVIRONMENT, **pipes) as process:
        try:
            address, _, port = process.stdout.readline().rpartition(":")
            assert address == "http://127.0.0.1", process.stderr.read()
            other.save(tmp_path, overwrite=True)
            assert ["version 2" in process.stderr.readline() for _ in range(2)] == [False, True]
            busy, idle = (HTTPConnection("127.0.0.1", int(port), timeout=60) for _ in range(2))
            body = json.dumps(ONE).encode()
            busy.request(
                "POST", "/v1/models/hashgnn:predict", body[:9], {"Content-Length": len(body)}
            )
            idle.request("GET", "/healthz")
            idle.getresponse().read()
            process.send_signal(signal.SIGTERM)
            assert idle.sock.recv(1) == b""  # The stop has begun.
            busy.send(body[9:])
            assert json.load(busy.getresponse())["outputs"]["item_id"] == other.recommend(["u1"], 5)
            assert (process.wait(60), process.stderr.read()) == (0, "Stopped.\n")
        finally:
            process.kill()


def test_a_folder_without_a_model_ends_the_command(tmp_path):
    result = python("-m", "hashgnn_tf", "serve", tmp_path, "--port=0")
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert "holds no model" in result.stderr


def test_mistakes_in_starting_are_named(monkeypatch):
    with server.listen("127.0.0.1", 0) as taken, pytest.raises(InputError, match="in use"):
        server.listen("127.0.0.1", taken.getsockname()[1])
    with pytest.raises(InputError, match="port must be"):
        server.listen("127.0.0.1", 70_000)
    with pytest.raises(InputError, match="without / or :"):
        server.serve("folder", name="a/b")
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    with pytest.raises(SystemExit, match=r"needs uvicorn.*pip install .uvicorn>="):
        main(["serve", "folder"])
