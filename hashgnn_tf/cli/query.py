"""The commands that ask a saved model: `recommend` and `similar`."""

import csv
import dataclasses
import io
from collections.abc import Iterator
from typing import Any

from hashgnn_tf.atomic import as_path
from hashgnn_tf.cli.command import Command
from hashgnn_tf.cli.output import Columns, Output
from hashgnn_tf.errors import InputError
from hashgnn_tf.progress import progress_bar
from hashgnn_tf.search.ranker import CANDIDATES
from hashgnn_tf.search.recommender import Recommender
from hashgnn_tf.settings import setting


@dataclasses.dataclass(frozen=True)
class Search:
    k: int = setting(20, "Results per query.")
    search: str = setting("hierarchical", "hierarchical, hamming or continuous.")
    candidates: int = setting(CANDIDATES, "How many codes hierarchical search re-ranks.")
    allow: str | None = setting(None, "Return only these items: x,y,z.")
    allow_file: str | None = setting(None, "The same, from a file with an id on each line.")
    block: str | None = setting(None, "Never return these items: x,y,z.")
    block_file: str | None = setting(None, "The same, from a file.")

    def arguments(self) -> dict[str, Any]:
        return {
            "k": self.k,
            "search": self.search,
            "candidates": self.candidates,
            "allow": id_list(self.allow, self.allow_file),
            "block": id_list(self.block, self.block_file),
        }


@dataclasses.dataclass(frozen=True)
class Whom:
    users: str | None = setting(None, 'These users: a,b. Quote as in CSV: a,"b,c".')
    users_file: str | None = setting(None, "The users in a file with an id on each line.")
    all: bool = setting(False, "Every user.")
    history: str | None = setting(None, "A new user who has had these items, oldest first: x,y,z.")
    include_seen: bool = setting(False, "Let items that the user has had come back.")


@dataclasses.dataclass(frozen=True)
class Which:
    items: str | None = setting(None, 'These items: x,y. Quote as in CSV: x,"y,z".')


def id_list(listed: str | None, file: str | None = None) -> list[str] | None:
    """The ids of a comma-separated flag and of a file together; None if neither is given."""
    if listed is None and file is None:
        return None
    try:
        ids = [one for row in csv.reader(io.StringIO(listed or ""), strict=True) for one in row]
    except csv.Error as error:
        raise InputError(f"The quotation marks in {listed!r} do not pair up.") from error
    if file is not None:
        from hashgnn_tf.data.reading.streams import Lines, open_bytes

        try:
            with open_bytes(as_path(file), None, []) as stream:
                ids += [line.rstrip("\r\n") for line in Lines(stream, None)]
        except InputError as error:
            raise InputError(f"{file}: {error}") from error
    return [one for one in ids if one]


def recommend(folder: str, whom: Whom, search: Search, output: Output) -> None:
    users, history = id_list(whom.users, whom.users_file), id_list(whom.history)
    if (users is not None) + whom.all + (history is not None) != 1:
        raise InputError("Give exactly one of --users (or --users_file), --all and --history.")
    if users == []:
        raise InputError("The list of users is empty.")
    recommender, arguments = Recommender.load(folder), search.arguments()
    arguments["include_seen"] = whom.include_seen
    if users is not None:
        output.write([recommender.recommend(users, **arguments).columns()])
    elif history is not None:
        output.write([recommender.recommend_from_history([history], **arguments).columns()])
    else:
        output.write(_everyone(recommender, arguments))


def _everyone(recommender: Recommender, arguments: dict[str, Any]) -> Iterator[Columns]:
    with progress_bar("recommend", len(recommender.tables.user_ids), "user") as bar:
        for batch in recommender.recommend_all(**arguments):
            yield batch.columns()
            bar.update(len(batch))


def similar(folder: str, which: Which, search: Search, output: Output) -> None:
    if not (items := id_list(which.items)):
        raise InputError("Name the items with --items=x,y.")
    result = Recommender.load(folder).similar_items(items, **search.arguments())
    if not any(result.known):
        raise InputError("The model knows none of these items.")
    output.write([result.columns()])


RECOMMEND = Command(
    name="hashgnn recommend",
    arguments=("DIR",),
    summary="Prints each user's best unseen items as CSV: user,rank,item,score.",
    example="hashgnn recommend runs/shop --users=u1,u2 --k=10",
    groups=(Whom, Search, Output),
    run=recommend,
)
SIMILAR = Command(
    name="hashgnn similar",
    arguments=("DIR",),
    summary="Prints the items most like the given ones as CSV: query,rank,item,score.",
    example="hashgnn similar runs/shop --items=i1,i2 --k=10",
    groups=(Which, Search, Output),
    run=similar,
)
