"""Hierarchical search in stock TensorFlow ops. It answers as `Recommender` does."""

import functools
from typing import NamedTuple

import numpy as np

from hashgnn_tf import limits
from hashgnn_tf.bare_backend import tf
from hashgnn_tf.data.ragged import Ragged
from hashgnn_tf.search.scoring import EPSILON
from hashgnn_tf.search.tables import Tables

_SEEN = 2**30  # The distance given to a seen item; whatever has it is dropped from the answer.
_K = tf.TensorSpec([], tf.int32, name="k")


def _table(values: np.ndarray, dtype: tf.DType | None = None) -> tf.Variable:
    """A variable, since constants would go into the graph file, which is limited to 2 GB."""
    return tf.Variable(values, dtype=dtype, trainable=False)


def _row_finder(ids: np.ndarray) -> tf.lookup.experimental.MutableHashTable:
    """A mutable table, since its contents are saved with the variables."""
    table = tf.lookup.experimental.MutableHashTable(tf.string, tf.int32, default_value=-1)
    table.insert(tf.constant(ids, tf.string), tf.range(len(ids)))
    return table


class _Lists(tf.Module):
    """A `Ragged` of item rows in variables."""

    def __init__(self, lists: Ragged) -> None:
        super().__init__()
        self.starts, self.items = _table(lists.starts), _table(lists.values)

    def places(self, user: tf.Tensor) -> tf.Tensor:
        """Where a user's items stand. User -1 has none."""
        bounds = tf.gather(self.starts, [tf.maximum(user, 0), user + 1])
        return tf.range(bounds[0], bounds[1])


class _Query(NamedTuple):
    """One user or history.

    Attributes:
        bonuses: What each of `seen` gains as a repeat; None if repeats are not offered.
        withheld: Further items that never come back.
    """

    code: tf.Tensor
    embedding: tf.Tensor
    known: tf.Tensor
    seen: tf.Tensor
    bonuses: tf.Tensor | None
    withheld: tf.Tensor


class ServingModule(tf.Module):
    """Serves one query after another, so memory does not grow with batch size times items."""

    def __init__(self, tables: Tables, candidates: int, include_seen: bool = False) -> None:
        super().__init__()
        self._scoring, self._bits = tables.scoring, tables.bits
        self._item_count = len(tables.item_ids)
        self._candidates = candidates if tables.scoring.hashed else self._item_count
        self._word = next(
            t for t in (tf.int64, tf.int32, tf.uint8) if tables.bits % (8 * t.size) == 0
        )
        offsets, biases = tables.popularity_terms()
        self.user_rows = _row_finder(tables.user_ids.ids())
        self.item_rows = _row_finder(tables.item_ids.ids())
        self.item_ids = _table(tables.item_ids.ids(), tf.string)
        self.user_codes = _table(tables.users.codes)
        self.user_embeddings = _table(tables.users.embeddings)
        self.seen = _Lists(tables.seen)
        withheld = tables.withheld(np.arange(len(tables.user_ids)))
        self.withheld = None if withheld is None else _Lists(withheld)
        self.repeat_bonuses = None
        if include_seen:
            self.repeat_bonuses = _table(tables.pairs.repeat_bonuses(tables.scoring))
        words = np.ascontiguousarray(tables.items.codes).view(self._word.as_numpy_dtype)
        self.item_words = _table(words.T)
        self.item_offsets = _table(offsets.astype(np.int32))
        self.item_embeddings = _table(tables.items.embeddings)
        self.item_biases = _table(biases)
        self.item_messages = _table(tables.items.messages)
        self.popular_scores = _table(tables.popular_scores.astype(np.float32))

    @tf.function(input_signature=[tf.TensorSpec([None], tf.string, name="user_id"), _K])
    def for_users(self, user_id: tf.Tensor, k: tf.Tensor) -> dict[str, tf.Tensor]:
        def answer(found: tf.Tensor) -> dict[str, tf.Tensor]:
            row, places = tf.maximum(found, 0), self.seen.places(found)
            seen, bonuses, withheld = (
                tf.gather(self.seen.items, places),
                None,
                tf.zeros([0], tf.int32),
            )
            if self.repeat_bonuses is not None:
                bonuses = tf.gather(self.repeat_bonuses, places)
            if self.withheld is not None:
                withheld = tf.gather(self.withheld.items, self.withheld.places(found))
            embedding = tf.gather(self.user_embeddings, row)
            met = found >= 0 if self._scoring.cold_users else tf.size(seen) > 0
            known = tf.logical_and(met, tf.reduce_any(embedding != 0))
            code = tf.gather(self.user_codes, row)
            return self._answer(_Query(code, embedding, known, seen, bonuses, withheld), k)

        return self._each(answer, tf.ensure_shape(self.user_rows.lookup(user_id), [None]), k)

    @tf.function(input_signature=[tf.TensorSpec([None, None], tf.string, name="item_id"), _K])
    def from_history(self, item_id: tf.Tensor, k: tf.Tensor) -> dict[str, tf.Tensor]:
        rows = tf.ensure_shape(self.item_rows.lookup(item_id), [None, None])
        return self._each(lambda history: self._answer(self._history(history), k), rows, k)

    def _history(self, rows: tf.Tensor) -> _Query:
        """As `history_pairs`. Padding and unknown ids are row -1, and hold no position."""
        scoring, bonuses = self._scoring, None
        newest_first, _, counts = tf.unique_with_counts(tf.boolean_mask(rows, rows >= 0)[::-1])
        positions = tf.argsort(newest_first)  # Summed by rising row, to round as the library does.
        seen = tf.gather(newest_first, positions)
        messages = tf.gather(self.item_messages, seen)
        if scoring.history_half_life is not None:
            messages *= 0.5 ** (tf.cast(positions, tf.float32) / scoring.history_half_life)[:, None]
        if self.repeat_bonuses is not None:
            habits = tf.cast(tf.gather(counts, positions), tf.float32)
            bonuses = scoring.repeat_weight * tf.math.log1p(habits / scoring.repeat_floor)
        total = tf.reduce_sum(messages, 0)
        known = tf.reduce_any(total != 0)
        return _Query(*self._encode(total), known, seen, bonuses, tf.zeros([0], tf.int32))

    def _each(self, answer: object, queries: tf.Tensor, k: tf.Tensor) -> dict[str, tf.Tensor]:
        in_range = tf.logical_and(k >= 1, k <= limits.MAX_K)
        check = tf.debugging.Assert(in_range, [f"k must be from 1 to {limits.MAX_K}. Received:", k])
        types = {"item_id": tf.string, "score": tf.float32, "known": tf.bool}

        def no_answers() -> dict[str, tf.Tensor]:
            return {
                name: tf.zeros([0] if name == "known" else [0, k], types[name]) for name in types
            }

        with tf.control_dependencies([check]):
            return tf.cond(
                tf.shape(queries)[0] > 0,
                lambda: tf.map_fn(
                    answer, queries, fn_output_signature=types, parallel_iterations=8
                ),
                no_answers,
            )

    def _encode(self, total: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """`Scoring.squash` and `Scoring.nodes` for one sum of messages."""
        scoring, unit = self._scoring, functools.partial(tf.math.l2_normalize, epsilon=EPSILON)
        z = tf.tanh(scoring.gain * self._bits**0.5 * unit(total[: self._bits]))
        bits = tf.reshape(tf.cast(z >= 0, tf.int32), [-1, 8])
        code = tf.cast(tf.reduce_sum(bits * 2 ** np.arange(8, dtype=np.int32), 1), tf.uint8)
        blend = (1 - scoring.code_share) * z + scoring.code_share * tf.where(z >= 0, 1.0, -1.0)
        filtered = scoring.filter_weight * unit(total[self._bits :])
        return code, tf.concat([unit(blend) if scoring.cosine else blend, filtered], 0)

    def _answer(self, query: _Query, k: tf.Tensor) -> dict[str, tf.Tensor]:
        rows, scores = tf.cond(
            query.known, lambda: self._search(query, k), lambda: self._popular(query, k)
        )
        missing = [k - tf.size(rows)]
        return {
            "item_id": tf.concat([tf.gather(self.item_ids, rows), tf.fill(missing, "")], 0),
            # Finite, because JSON has no infinity.
            "score": tf.concat([scores, tf.fill(missing, tf.float32.min)], 0),
            "known": query.known,
        }

    def _search(self, query: _Query, k: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        rows = self._nearest(query.code, tf.concat([query.seen, query.withheld], 0), k)
        bonuses = tf.zeros(tf.shape(rows))
        if query.bonuses is not None:
            rows, bonuses = tf.concat([rows, query.seen], 0), tf.concat([bonuses, query.bonuses], 0)
            order = tf.argsort(rows)
            rows, bonuses = tf.gather(rows, order), tf.gather(bonuses, order)
        scores = tf.reduce_sum(tf.gather(self.item_embeddings, rows) * query.embedding, 1)
        scores = scores + tf.gather(self.item_biases, rows) + bonuses
        scores, best = tf.math.top_k(scores, tf.minimum(k, tf.size(rows)))
        return tf.gather(rows, best), scores

    def _nearest(self, code: tf.Tensor, seen: tf.Tensor, k: tf.Tensor) -> tf.Tensor:
        """The candidates, by rising row."""
        words = code
        if self._word.size > 1:
            words = tf.bitcast(tf.reshape(code, [-1, self._word.size]), self._word)
        differing = tf.bitwise.bitwise_xor(self.item_words, words[:, None])
        counts = tf.cast(tf.raw_ops.PopulationCount(x=differing), tf.int32)
        distances = tf.reduce_sum(counts, 0) + self.item_offsets
        distances = tf.tensor_scatter_nd_update(
            distances, seen[:, None], tf.fill(tf.shape(seen), _SEEN)
        )
        # top_k gives a tie to the lower index, which is the more popular item.
        wanted = tf.minimum(tf.maximum(k, self._candidates), self._item_count)
        nearness, nearest = tf.math.top_k(-distances, wanted)
        return tf.sort(tf.boolean_mask(nearest, nearness > -_SEEN))

    def _popular(self, query: _Query, k: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        seen = query.withheld
        if query.bonuses is None:
            seen = tf.concat([query.seen, seen], 0)
        first = tf.range(tf.minimum(k + tf.size(seen), self._item_count))
        rows = tf.raw_ops.ListDiff(x=first, y=seen).out[:k]
        return rows, tf.gather(self.popular_scores, rows)
