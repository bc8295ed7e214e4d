"""`Servable`: the model under the name and version by which a URL asks for it."""

import asyncio

from starlette.exceptions import HTTPException

from hashgnn_tf.serving.http.live import LiveModel, Served


class Servable:
    def __init__(self, live: LiveModel, name: str) -> None:
        self._live, self._name = live, name

    def newest(self) -> Served | None:
        return self._live.served

    async def find(self, name: str | None = None, version: str | None = None) -> Served:
        """Waits for the first model, so a client may ask as soon as the port is open."""
        while (served := self._live.served) is None:
            if self._live.given_up:
                raise HTTPException(503, "The server is stopping, and has no model.")
            await asyncio.sleep(0.05)
        if name not in (None, self._name) or (
            version and version.lstrip("0") != str(served.version)
        ):
            wanted = f"Specific({name}, {version})" if version else f"Latest({name})"
            raise HTTPException(
                404,
                f"Servable not found for request: {wanted}. This server has version "
                f"{served.version} of {self._name}.",
            )
        return served
