"""Hierarchical search in stock TensorFlow ops. It answers as `Recommender` does."""

import functools

import numpy as np

from hashgnn_tf import limits
from hashgnn_tf.bare_backend import tf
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


class ServingModule(tf.Module):
    """Serves one query after another, so memory does not grow with batch size times items."""

    def __init__(self, tables: Tables, candidates: int) -> None:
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
        self.seen_starts = _table(tables.seen.starts)
        self.seen_items = _table(tables.seen.values)
        words = np.ascontiguousarray(tables.items.codes).view(self._word.as_numpy_dtype)
        self.item_words = _table(words.T)
        self.item_offsets = _table(offsets.astype(np.int32))
        self.item_embeddings = _table(tables.items.embeddings)
        self.item_biases = _table(biases)
        self.item_messages = _table(tables.items.messages)
        self.item_degrees = _table(tables.item_degrees.astype(np.float32))

    @tf.function(input_signature=[tf.TensorSpec([None], tf.string, name="user_id"), _K])
    def for_users(self, user_id: tf.Tensor, k: tf.Tensor) -> dict[str, tf.Tensor]:
        def answer(found: tf.Tensor) -> dict[str, tf.Tensor]:
            row = tf.maximum(found, 0)
            bounds = tf.gather(self.seen_starts, [row, row + tf.cast(found >= 0, tf.int32)])
            seen = tf.gather(self.seen_items, tf.range(bounds[0], bounds[1]))
            embedding = tf.gather(self.user_embeddings, row)
            met = found >= 0 if self._scoring.cold_users else tf.size(seen) > 0
            known = tf.logical_and(met, tf.reduce_any(embedding != 0))
            return self._answer(tf.gather(self.user_codes, row), embedding, seen, known, k)

        return self._each(answer, tf.ensure_shape(self.user_rows.lookup(user_id), [None]), k)

    @tf.function(input_signature=[tf.TensorSpec([None, None], tf.string, name="item_id"), _K])
    def from_history(self, item_id: tf.Tensor, k: tf.Tensor) -> dict[str, tf.Tensor]:
        def answer(rows: tf.Tensor) -> dict[str, tf.Tensor]:
            seen = tf.sort(tf.unique(tf.boolean_mask(rows, rows >= 0)).y)
            total = tf.reduce_sum(tf.gather(self.item_messages, seen), 0)
            code, embedding = self._encode(total)
            return self._answer(code, embedding, seen, tf.reduce_any(total != 0), k)

        rows = tf.ensure_shape(self.item_rows.lookup(item_id), [None, None])
        return self._each(answer, rows, k)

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

    def _answer(
        self, code: tf.Tensor, embedding: tf.Tensor, seen: tf.Tensor, known: tf.Tensor, k: tf.Tensor
    ) -> dict[str, tf.Tensor]:
        rows, scores = tf.cond(
            known, lambda: self._search(code, embedding, seen, k), lambda: self._popular(seen, k)
        )
        missing = [k - tf.size(rows)]
        return {
            "item_id": tf.concat([tf.gather(self.item_ids, rows), tf.fill(missing, "")], 0),
            # Finite, because JSON has no infinity.
            "score": tf.concat([scores, tf.fill(missing, tf.float32.min)], 0),
            "known": known,
        }

    def _search(
        self, code: tf.Tensor, embedding: tf.Tensor, seen: tf.Tensor, k: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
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
        rows = tf.sort(tf.boolean_mask(nearest, nearness > -_SEEN))
        scores = tf.reduce_sum(tf.gather(self.item_embeddings, rows) * embedding, 1)
        scores += tf.gather(self.item_biases, rows)
        scores, best = tf.math.top_k(scores, tf.minimum(k, tf.size(rows)))
        return tf.gather(rows, best), scores

    def _popular(self, seen: tf.Tensor, k: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        first = tf.range(tf.minimum(k + tf.size(seen), self._item_count))
        rows = tf.raw_ops.ListDiff(x=first, y=seen).out[:k]
        return rows, tf.gather(self.item_degrees, rows)
