"""What the environment variable `TF_CONFIG` says of this process. Needs no TensorFlow."""

import json
import os
from typing import NamedTuple

from hashgnn_tf.errors import InputError

_EXAMPLE = '{"cluster": {"worker": ["a:2222", "b:2222"]}, "task": {"type": "worker", "index": 0}}'


class Role(NamedTuple):
    """This process's place among those that train together.

    Attributes:
        workers: How many processes train together, the chief included.
        is_chief: Whether this is the one that writes the run's folder.
    """

    workers: int = 1
    is_chief: bool = True


class Task(NamedTuple):
    """One process of a cluster.

    Attributes:
        cluster: The addresses of all its processes, by their kind.
        kind: "chief", "worker" or "ps", which is a parameter server.
        number: Its index among those of its kind.
    """

    cluster: dict[str, list[str]]
    kind: str
    number: int


def role() -> Role:
    """Reads this process's role from `TF_CONFIG`.

    Returns:
        The role. Without a cluster, that is a single worker, which is the chief. With parameter
        servers the chief alone goes through the run, so there too it counts as a single worker.

    Raises:
        InputError: If `TF_CONFIG` is malformed.
    """
    if (own := task()) is None:
        return Role()
    if "ps" in own.cluster:
        return Role(1, own.kind == "chief")
    first = "chief" if "chief" in own.cluster else "worker"
    return Role(sum(map(len, own.cluster.values())), (own.kind, own.number) == (first, 0))


def count_of(kind: str) -> int:
    """Counts the tasks of one kind in `TF_CONFIG`.

    Args:
        kind: "worker" or "ps".

    Returns:
        Their number, which is 0 without a cluster.
    """
    return len(own.cluster.get(kind, ())) if (own := task()) else 0


def parameter_servers() -> int:
    """Returns the number of parameter servers, among which the tables are sharded if it has any."""
    return count_of("ps")


def task() -> Task | None:
    """Reads `TF_CONFIG`.

    Returns:
        This process's task, or None if it is alone.

    Raises:
        InputError: If `TF_CONFIG` is malformed, or its tasks cannot train together.
    """
    text = os.environ.get("TF_CONFIG", "").strip()
    try:
        config = json.loads(text or "{}")
        cluster = {kind: some for kind, some in (config.get("cluster") or {}).items() if some}
        if sum(map(len, cluster.values())) <= 1:
            return None
        own = Task(cluster, config["task"]["type"], int(config["task"]["index"]))
        _check(own)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"TF_CONFIG cannot be used: {cause}. An example: {_EXAMPLE}") from error
    return own


def _check(own: Task) -> None:
    cluster = own.cluster
    if foreign := set(cluster) - {"chief", "worker", "ps"}:
        raise ValueError(f"only chief, worker and ps take part, not {', '.join(foreign)}")
    if not all(isinstance(addresses, list) for addresses in cluster.values()):
        raise ValueError("the addresses must be in lists")
    if not 0 <= own.number < len(cluster.get(own.kind, ())):
        raise ValueError(f"the cluster has no {own.kind} {own.number}")
    if "ps" in cluster and (len(cluster.get("chief", ())) != 1 or "worker" not in cluster):
        raise ValueError("a cluster with ps tasks needs one chief, and at least one worker")
