import http.client
import json
import threading

import pytest

from hashgnn_tf.serving.http import server
from hashgnn_tf.serving.http.app import build_app
from hashgnn_tf.serving.http.live import LiveModel


class Site:
    """The application on a loopback port, in a thread. The test decides when it looks for news."""

    def __init__(self, folder, name="shop"):
        self.live = LiveModel(folder)
        self._server = server.make_server(build_app(self.live, name))
        listener = server.listen("127.0.0.1", 0)
        self.port = listener.getsockname()[1]
        self._thread = threading.Thread(target=self._server.run, args=([listener],))
        self._thread.start()

    def close(self):
        self._server.should_exit = True
        self._thread.join()

    def connect(self):
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)

    def ask(self, path, body=None):
        """The status, and the reply: parsed if it is JSON."""
        connection = self.connect()
        payload = json.dumps(body) if isinstance(body, dict) else body
        connection.request("GET" if body is None else "POST", path, payload)
        response = connection.getresponse()
        text = response.read().decode()
        connection.close()
        is_json = response.headers["Content-Type"] == "application/json"
        return response.status, json.loads(text) if is_json else text

    def predict(self, body):
        return self.ask("/v1/models/shop:predict", body)


@pytest.fixture(scope="module")
def site(untrained, tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    untrained.save(folder)
    running = Site(folder)
    try:
        running.live.load()
        yield running
    finally:
        running.close()


@pytest.fixture
def new_site(tmp_path):
    """It has not loaded a model yet."""
    running = Site(tmp_path / "model")
    yield running
    running.close()
