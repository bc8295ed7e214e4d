"""Pairs as sortable numbers, on tensors."""

from hashgnn_tf.backend import tf


def of_pairs(rows: tf.Tensor, values: tf.Tensor) -> tf.Tensor:
    """As `ragged.pair_keys`."""
    return tf.cast(rows, tf.int64) * 2**32 + tf.cast(values, tf.int64)


def contains(rising: tf.Tensor, keys: tf.Tensor) -> tf.Tensor:
    """Which of `keys` are in `rising`, which is not empty."""
    places = tf.reshape(tf.searchsorted(rising, tf.reshape(keys, [-1])), tf.shape(keys))
    return tf.gather(rising, tf.minimum(places, tf.size(rising) - 1)) == keys
