"""Fetches a file and keeps it only if its checksum is right."""

import dataclasses
import hashlib
import http.client
import urllib.request
from pathlib import Path

from hashgnn_tf import atomic
from hashgnn_tf.errors import InputError
from hashgnn_tf.progress import progress_bar

_TIMEOUT_SECONDS = 30
_CHUNK_BYTES = 2**18


@dataclasses.dataclass(frozen=True)
class RemoteFile:
    """An address and its checksum, as `sha256:<hex>`, `md5:<hex>` or `git:<blob id>`."""

    url: str
    checksum: str

    @property
    def name(self) -> str:
        return self.url.rsplit("/", 1)[-1]

    def matches(self, path: Path) -> bool:
        kind, expected = self.checksum.split(":")
        digest = hashlib.new("sha1" if kind == "git" else kind, usedforsecurity=False)
        if kind == "git":
            digest.update(b"blob %d\0" % path.stat().st_size)
        with path.open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                digest.update(chunk)
        return digest.hexdigest() == expected


def download(remote: RemoteFile, folder: Path) -> Path:
    """Writes the file into `folder`, whole and verified, or not at all."""
    target = folder / remote.name
    try:
        with atomic.replacing(target) as draft:
            _copy(remote, draft)
            if not remote.matches(draft):
                raise OSError(f"what arrived does not have the checksum {remote.checksum}")
    except (OSError, http.client.HTTPException) as error:
        raise InputError(
            f"Could not download {remote.name} ({error}). Fetch {remote.url} yourself and put it "
            f"in {folder}, or name another folder with --data_dir or HASHGNN_DATA."
        ) from error
    return target


def _copy(remote: RemoteFile, path: Path) -> None:
    with (
        path.open("wb") as file,
        urllib.request.urlopen(remote.url, timeout=_TIMEOUT_SECONDS) as response,
        progress_bar(remote.name, response.length, "B", unit_scale=True) as bar,
    ):
        while chunk := response.read(_CHUNK_BYTES):
            bar.update(file.write(chunk))
