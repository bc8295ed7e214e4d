"""From a caller's data and settings to a `Plan`: the method, and the parts that it validates on."""

import dataclasses
import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hashgnn_tf.data.interactions import Interactions
from hashgnn_tf.data.reading import names
from hashgnn_tf.data.reading.options import ReadOptions
from hashgnn_tf.data.splits import Split
from hashgnn_tf.data.times import are_positions, in_order_only, with_row_times, without_strays
from hashgnn_tf.errors import InputError
from hashgnn_tf.files import atomic
from hashgnn_tf.methods.base import Method, Size
from hashgnn_tf.methods.earlier import UntunedPlus
from hashgnn_tf.methods.plus import HashGNNPlus
from hashgnn_tf.methods.table import DEFAULT, EARLIER, choose_method, find_method
from hashgnn_tf.runs import folder
from hashgnn_tf.runtime.progress import logger
from hashgnn_tf.search.recommender import Recommender
from hashgnn_tf.settings import check_choice
from hashgnn_tf.training.cluster import parameter_servers, role
from hashgnn_tf.tuning.parts import ENOUGH_USERS, Parts, returning_users

Settings = dict[str, Any]
_LEAST_KNOWN = 0.25
_RARE = 100


class Plan(NamedTuple):
    """`besides` holds further digests by which the run is known, such as the test part's."""

    method: Method
    parts: Parts
    besides: tuple[str, ...] = ()

    def identity(self) -> dict[str, Any]:
        """Returns the settings and the data's digests, by which a folder knows its run."""
        prints = self.parts.fingerprints(with_times=bool(self.method.use_time))
        # A checkpoint holds the tables as they are sharded.
        recipe = self.method.settings() | {"parameter_servers": parameter_servers()}
        return {"recipe": recipe, "data": [*prints, *self.besides]}


def reading_and_training(keywords: Settings) -> tuple[Settings, Settings]:
    """Sorts the keywords of `train`, and drops those that are None.

    Args:
        keywords: All of them.

    Returns:
        The options of the reader, and the settings of the method.
    """
    names = {field.name for field in dataclasses.fields(ReadOptions)}
    given = {name: value for name, value in keywords.items() if value is not None}
    return {n: given[n] for n in given if n in names}, {
        n: given[n] for n in given if n not in names
    }


def checked(settings: Settings, split: str | None, earlier: Recommender | None) -> Settings:
    """Completes the settings of `train`, and checks them before any data is read.

    Args:
        settings: The caller's settings.
        split: The caller's way of validating.
        earlier: The model of a warm start, or None.

    Returns:
        The settings, with those that the method or the earlier model implies.

    Raises:
        InputError: If they are wrong, or contradict each other.
    """
    check_choice("split", split, (None, "random", "time"))
    if earlier is not None:
        if split is not None:
            raise InputError("A warm start holds nothing out, so it takes no --split.")
        settings = {"method": earlier.info.get("method")} | settings
        settings = choose_method(settings).inherited(earlier, _for_cluster(settings))
    settings = _for_cluster(settings)
    method = choose_method(settings)
    if method.use_time and split == "random":
        raise InputError("use_time needs validation by time. Leave out --split=random.")
    return settings if method.encodes_graphs else {"refit": True} | settings


def for_training(
    data: Interactions,
    settings: Settings,
    split: str | None,
    earlier: Recommender | None,
    out: atomic.StrPath | None,
) -> Plan:
    """Plans `train`.

    Args:
        data: The whole log.
        settings: What `checked` returned.
        split: "random", "time", or None to decide by the log.
        earlier: The model of a warm start, or None.
        out: The run's folder. An unfinished run there keeps the plan that it began with.

    Returns:
        The plan.
    """
    size, settings = Size.of(data), _as_begun(settings, _stored_recipe(out))

    def timeless(method: Method) -> Plan:
        return Plan(
            method, Parts.latest(data) if split == "time" else Parts.at_random(data, method.seed)
        )

    method = _chosen(settings, data)
    if earlier is not None:
        _check_continues(earlier, data)
        data = with_row_times(data) if earlier.tables.scoring.times_are_rows else data
        data = _with_sane_times(data) if method.use_time else data
        start = hashlib.sha256(np.ascontiguousarray(earlier.tables.items.codes).data).hexdigest()
        return Plan(method, Parts(data, data), (start,))
    if plan := _left_by_an_earlier_version(settings, size, timeless, out):
        return plan
    if method.uses_order and _begun_without_order(out):
        settings = {"order": False} | settings
        method = choose_method(settings, size)
    parts = None if split == "random" else _in_order(method, data) or _over_time(method, data)
    return _settled(settings, size, parts, timeless)


def for_experiment(split: Split, settings: Settings, out: atomic.StrPath | None) -> Plan:
    """Plans `run_experiment`, which validates in the way that it tests.

    Args:
        split: The three parts.
        settings: The caller's settings.
        out: The run's folder. A run there keeps the plan that it began with.

    Returns:
        The plan.

    Raises:
        InputError: If time is to be used with a random test part.
    """
    size, test = Size.of(split.train), (split.test.fingerprint(),)
    settings = _as_begun(_for_cluster(settings), _stored_recipe(out, finished=True))

    def timeless(method: Method) -> Plan:
        return Plan(
            method, Parts.given(split.train, split.validation, split.past is not None), test
        )

    method = _chosen(settings, split.train)
    if plan := _left_by_an_earlier_version(settings, size, timeless, out, finished=True):
        return plan
    if split.past is None and method.use_time:
        raise InputError("use_time needs a test by time. Give --split=time.")
    timed = None
    if split.past is not None:
        timed = _over_time(
            method, dataclasses.replace(split.past, attributes=split.train.attributes)
        )
    plan = _settled(settings, size, timed, timeless)
    return plan._replace(besides=test)


def _for_cluster(settings: Settings) -> Settings:
    """With parameter servers, a step must touch only some rows of the tables."""
    if not parameter_servers():
        return settings
    method = choose_method(settings)
    if not method.can_sample or settings.get("sampled") is False:
        raise InputError(
            "TF_CONFIG has parameter servers, which need sampled training. That is not possible "
            f"for {method.method} with these settings."
        )
    return settings | {"sampled": True}


def _chosen(settings: Settings, data: Interactions) -> Method:
    method = choose_method(settings, Size.of(data))
    if method.fanout:
        logger.info("Sampling subgraphs, with a fan-out of %d.", method.fanout)
    if data.weights is not None and not method.uses_history:
        logger.warning(
            "%s learns nothing from weights: they count only in popularity.", method.method
        )
    return method


def _check_continues(earlier: Recommender, data: Interactions) -> None:
    """Nothing validates a warm start, so a wrong log must show here."""
    tables = earlier.tables
    users, items = (
        tables.user_ids.rows(data.user_ids.tolist()),
        tables.item_ids.rows(data.item_ids.tolist()),
    )
    if (known := (items >= 0)[data.items].mean()) < _LEAST_KNOWN:
        raise InputError(
            f"The earlier model knows the items of only {known:.0%} of these pairs. Are the log "
            "and its columns the right ones? If so, train without --warm_start."
        )
    if len(data) < len(tables.seen.values) / 2:
        logger.warning(
            "This log has under half the pairs of the earlier model, and lacks %s of its users. "
            "What it lacks is forgotten: give the whole log, or use `update` for new rows.",
            f"{len(tables.user_ids) - np.count_nonzero(users >= 0):,}",
        )
    if (least := earlier.info.get("min_rating")) is not None and data.min_rating != least:
        logger.warning("The earlier model was trained with --min_rating=%g, unlike this.", least)


def _in_order(method: Method, data: Interactions) -> Parts | None:
    """The parts for a log that has an order, but no times that its users have in common."""
    if not method.uses_order or method.use_time:
        return None
    if not (asked := getattr(method, "order", None)) and method.use_time is False:
        return None
    if data.times is None:
        if not (asked or has_sessions_as_users(data) or data.sessions is not None):
            return None
    elif method.use_time is False or are_positions(data):
        logger.info("The times serve only to put each user's rows in order.")
        data = in_order_only(data)
    else:
        return None
    if method.use_time is None and has_sessions_as_users(data):
        return Parts.latest_sessions(data)
    return Parts.last_rows(data, method.seed)


def has_sessions_as_users(data: Interactions) -> bool:
    """Returns whether a log's user column holds visits or orders, as its name says.

    Args:
        data: The log.
    """
    column = data.reading.get("user_column")
    return column is not None and (
        column == data.reading.get("session_column") or names.matches("session", [str(column)])
    )


def _stored_recipe(out: atomic.StrPath | None, finished: bool = False) -> Settings:
    journal = folder.read_journal(atomic.as_path(out)) if out else {}
    usable = journal and (finished or not journal["finished"])
    return journal["identity"].get("recipe", {}) if usable else {}


def _begun_without_order(out: atomic.StrPath | None) -> bool:
    """Whether `out` holds an unfinished run without order, as all runs of release 0.2 are."""
    return "refit_share" in (recipe := _stored_recipe(out)) and recipe.get("order", False) is False


def _as_begun(settings: Settings, recipe: Settings) -> Settings:
    """A run of `hashgnn_plus` keeps the defaults with which an earlier version began it."""
    name = settings.get("method") or DEFAULT
    if not recipe.get("refit_share") or not isinstance(find_method(name), HashGNNPlus):
        return settings
    large = recipe.get("batches") == UntunedPlus.if_large["batches"]
    if large and "thinning" not in recipe and name == DEFAULT:
        return settings | {"method": UntunedPlus()}
    if recipe.get("short_schedule") or settings.get("short_schedule") is not None:
        return settings
    return settings | {"short_schedule": False}


def _over_time(method: Method, data: Interactions) -> Parts | None:
    """The parts by time, if the method is to use it."""
    unasked = method.use_time is None and method.uses_history and data.times is not None
    if not (method.use_time or unasked):
        return None
    data = _with_sane_times(data)
    parts = Parts.over_time(data)
    # The few sessions that straddle a cut are no users who come back.
    returning = 0 if parts is None else sum(returning_users(*one) for one in parts.questions)
    if method.uses_order and returning < min(ENOUGH_USERS, max(data.user_count / _RARE, 1)):
        if data.sessions is None and has_sessions_as_users(data):
            rows = data.with_repeats()  # Then its rows that share a time are a basket.
            data = dataclasses.replace(rows, sessions=rows.users).without_repeats()
        parts = Parts.latest_sessions(data) or parts
    if parts is None:
        why = "Too few users come back late in the log to validate by time."
        if method.use_time:
            raise InputError(f"{why} Leave out --use_time.")
        logger.warning("%s Its times are not used.", why)
    return parts


def _with_sane_times(data: Interactions) -> Interactions:
    if data.times is None:
        raise InputError(f"This model uses time. {data.why_no_times}")
    data, strays = without_strays(data)
    if strays:
        logger.warning("%s row(s) have a stray date, and count as the oldest.", f"{strays:,}")
    return data


def _settled(
    settings: Settings, size: Size, timed: Parts | None, timeless: Callable[[Method], Plan]
) -> Plan:
    method = choose_method(settings | {"use_time": timed is not None and timed.by_time}, size)
    return timeless(method) if timed is None else Plan(method, timed)


def _left_by_an_earlier_version(
    settings: Settings,
    size: Size,
    timeless: Callable[[Method], Plan],
    out: atomic.StrPath | None,
    finished: bool = False,
) -> Plan | None:
    """The plan of the run in `out`, if the same command began it when the defaults were others."""
    name = settings.get("method", DEFAULT)
    then = EARLIER.get(name) if isinstance(name, str) else None
    journal = (
        folder.read_journal(atomic.as_path(out)) if then and out and role().workers == 1 else {}
    )
    if not journal or (journal["finished"] and not finished):
        return None
    if settings.get("use_time") or journal["identity"].get("recipe", {}).get("refit_share"):
        return None  # Version 0.1 had neither.
    plan = timeless(choose_method(settings | {"method": then}, size))
    return plan if folder.is_same(journal["identity"], plan.identity()) else None
