"""The saved form of a model: `config.json` and a folder of `.npy` arrays that it names.

The arrays are written first, under a new name, and replacing `config.json` commits them. So a
folder holds the old model or the new one at every moment.
"""

import dataclasses
import hashlib
import json
import os
import re
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from hashgnn_tf.errors import ModelFileError
from hashgnn_tf.files import atomic
from hashgnn_tf.runtime import scratch
from hashgnn_tf.search.model.tables import Tables
from hashgnn_tf.search.scoring import Scoring
from hashgnn_tf.search.storage import narrowing, schema

Config = dict[str, Any]

FORMAT_VERSION = 4  # Earlier ones lack fields of `Scoring` and `Tables`, whose defaults suit them.
CONFIG = "config.json"
ARRAY_FOLDER = re.compile(r"tables-[0-9a-f]{8}")
# Windows cannot delete a mapped file, so there a loaded model would keep its replaced arrays.
_MAPPED = os.name != "nt"


def write_arrays(tables: Tables, info: dict[str, Any], folder: Path) -> Config:
    """Writes a model's arrays under a new name. They are unused until a config names them.

    Args:
        tables: The model's arrays and scoring.
        info: What to record about its training, as values that JSON can store.
        folder: The model's folder, whose lock the caller holds.

    Returns:
        The config that names them.
    """
    (arrays := folder / f"tables-{uuid.uuid4().hex[:8]}").mkdir()
    stored, types = schema.arrays_of(tables), dict[str, Any]()
    if tables.compressed:
        stored, types = narrowing.narrowed(stored)
    digests = {}
    for name, array in stored.items():
        digests[name] = atomic.save_array(arrays / f"{name}.npy", array)
        scratch.set_aside()
    atomic.sync(arrays)
    return {
        "format_version": FORMAT_VERSION,
        "bits": tables.bits,
        "counts": {"users": len(tables.user_ids), "items": len(tables.item_ids)},
        "info": info,
        "scoring": dataclasses.asdict(tables.scoring),
        "numbers": schema.numbers_of(tables),
        "compressed": tables.compressed,
        "narrowed": types,
        "tables": arrays.name,
        "sha256": digests,
    }


def open_tables(folder: Path, config: Config) -> tuple[Tables, dict[str, Any]]:
    """Opens the arrays that a config names, and verifies their checksums.

    Args:
        folder: The model's folder.
        config: The config of its model, or of a version that it keeps.

    Returns:
        The tables, and the `info` that was saved with them.

    Raises:
        ModelFileError: If an array is missing or damaged.
    """
    try:
        if not ARRAY_FOLDER.fullmatch(config["tables"]):
            raise ValueError(f"{config['tables']!r} is not a folder of tables")

        def array(name: str) -> np.ndarray:
            path = folder / config["tables"] / f"{name}.npy"
            if digest(path) != config["sha256"][name]:
                raise ValueError(f"{path.name} was cut or altered: its checksum differs")
            return np.asarray(np.load(path, "r" if _MAPPED else None, allow_pickle=False))

        kind = config.get("compressed", False), Scoring(**config["scoring"]), config["bits"]
        stored = {file: array(file) for file in config["sha256"] if file.isidentifier()}
        arrays = narrowing.widened(stored, config.get("narrowed", {}))
        return schema.tables_of(arrays, config.get("numbers", {}), *kind), config["info"]
    except (OSError, ValueError, LookupError, TypeError, AttributeError, EOFError) as error:
        raise ModelFileError(f"The model in {folder} is damaged: {error}.") from error


def write_config(folder: Path, config: Config) -> None:
    """Replaces a folder's config in one step.

    Args:
        folder: The model's folder, whose lock the caller holds.
        config: The new config, without a checksum.
    """
    signed = {**config, "checksum": _checksum(config)}
    atomic.write_text(folder / CONFIG, json.dumps(signed, indent=2) + "\n")


def read_config(folder: Path) -> Config:
    """Reads a folder's config and verifies its checksum.

    Args:
        folder: The model's folder.

    Returns:
        The config, without its checksum.

    Raises:
        ModelFileError: If it is missing, damaged or of a newer format.
    """
    path = folder / CONFIG
    if not path.is_file():
        unfinished = (folder / "checkpoints").is_dir()
        advice = " Its training has not finished: run the same command again." if unfinished else ""
        raise ModelFileError(f"{folder} holds no model: it has no {CONFIG}.{advice}")
    try:
        config = json.loads(path.read_bytes())
        newer = config["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise ModelFileError(f"{path} is damaged, or is not a model's: {error!r}") from error
    if newer:
        raise ModelFileError(
            f"The model in {folder} has the newer format {config['format_version']}; this version "
            f"reads up to format {FORMAT_VERSION}. Upgrade hashgnn-tf."
        )
    if config.pop("checksum", None) != _checksum(config):
        raise ModelFileError(f"{path} was altered: its checksum differs.")
    return config


def model_id(config: Config) -> str:
    """Names a model by its content, so that the name survives a copy, a promotion or a rollback.

    Args:
        config: The model's config.

    Returns:
        Twelve hexadecimal digits.
    """
    content = {name: config.get(name) for name in ("sha256", "scoring", "numbers", "info")}
    return _checksum(content)[:12]


def digest(path: Path) -> str:
    """Hashes a file.

    Args:
        path: The file.

    Returns:
        Its SHA-256, in hexadecimal.
    """
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _checksum(config: Config) -> str:
    return hashlib.sha256(json.dumps(config, sort_keys=True).encode()).hexdigest()
