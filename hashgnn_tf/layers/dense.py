"""The dense layer that the encoder and the hash layer share a way of initialising."""

from hashgnn_tf.backend import keras


def dense(units: int, stddev: float | None, *, use_bias: bool) -> keras.layers.Dense:
    """Normal initial weights of this spread, as in the paper; or Glorot's if it is None."""
    start = "glorot_uniform" if stddev is None else keras.initializers.RandomNormal(stddev=stddev)
    return keras.layers.Dense(units, use_bias=use_bias, kernel_initializer=start)
