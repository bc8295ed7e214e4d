"""`HashLayer` and its guided straight-through estimator."""

from collections.abc import Callable
from typing import Any

from hashgnn_tf import limits
from hashgnn_tf.backend import keras, tf
from hashgnn_tf.errors import InputError
from hashgnn_tf.layers.dense import dense
from hashgnn_tf.layers.gradients import custom_gradient
from hashgnn_tf.settings import check_choice

NORMALISATIONS = ("bits", "length", "none")
_EPSILON = 1e-12


def guided_sign(z: tf.Tensor, continuous: tf.Tensor | bool = False) -> tf.Tensor:
    """Eq. 8 of Tan et al. (2020): z where the mask `continuous` is true, else sign(z).

    sign(0) is +1. The gradient passes to z unchanged, so without a mask this is the plain
    straight-through estimator.
    """

    @custom_gradient
    def mix(values: tf.Tensor) -> tuple[tf.Tensor, Callable[[tf.Tensor], tf.Tensor]]:
        signs = tf.where(values >= 0, tf.ones([], values.dtype), -tf.ones([], values.dtype))
        return tf.where(continuous, values, signs), lambda upstream: upstream

    return mix(tf.convert_to_tensor(z))


@keras.utils.register_keras_serializable(package="hashgnn")
class HashLayer(keras.layers.Layer):
    """Eq. 2 and 3 of Tan et al. (2020): z = tanh(gain * normalise(W u + b)), h = sign(z).

    A call takes [n, width] and, in training, the mask of `guided_sign`. It returns (z, h).

    Args:
        bits: The length of a code, a multiple of 8.
        normalise: "bits" standardises each bit over the n rows, so call it on users and on items
            apart. "length" scales each row to a mean square of 1. "none" is the paper's.
        gain: A greater gain brings z nearer to h.
        project: Whether to apply W and b. If not, the input must be `bits` wide.
        stddev: The spread of the initial W; None for Glorot's.
    """

    def __init__(
        self,
        *,
        bits: int,
        normalise: str = "bits",
        gain: float = 1.0,
        project: bool = True,
        stddev: float | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        check_choice("normalise", normalise, NORMALISATIONS)
        self.bits = limits.check_bits(bits)
        self.normalise, self.gain, self.project, self.stddev = normalise, gain, project, stddev
        # Standardising subtracts any bias again.
        self.dense = dense(bits, stddev, use_bias=normalise != "bits") if project else None

    def call(
        self, inputs: tf.Tensor, continuous: tf.Tensor | bool = False
    ) -> tuple[tf.Tensor, tf.Tensor]:
        z = tf.tanh(self.logits(inputs))
        return z, guided_sign(z, continuous)

    def logits(self, inputs: tf.Tensor) -> tf.Tensor:
        """The values before tanh."""
        x = inputs if self.dense is None else self.dense(inputs)
        if x.shape[-1] != self.bits:
            raise InputError(f"Unprojected input must be {self.bits} wide. Received: {x.shape}")
        scale = self.gain
        if self.normalise == "bits":
            x = x - tf.reduce_mean(x, 0)
            scale = scale * tf.math.rsqrt(tf.reduce_mean(tf.square(x), 0) + _EPSILON)
        elif self.normalise == "length":
            x, scale = tf.math.l2_normalize(x, 1), scale * self.bits**0.5
        return x * scale

    def fixed_to(self, inputs: tf.Tensor) -> "HashLayer":
        """A layer that takes any rows, one by one, as this one takes `inputs` together."""
        if self.normalise != "bits":
            return self
        kernel = tf.eye(self.bits) if self.dense is None else self.dense.kernel
        mean, variance = tf.nn.moments(tf.matmul(inputs, kernel), 0)
        scale = tf.math.rsqrt(variance + _EPSILON)
        fixed = HashLayer(bits=self.bits, normalise="none", gain=self.gain)
        fixed(inputs[:1])
        fixed.set_weights([kernel * scale, -mean * scale])
        return fixed

    def get_config(self) -> dict[str, Any]:
        names = ("bits", "normalise", "gain", "project", "stddev")
        return {**super().get_config(), **{name: getattr(self, name) for name in names}}


@keras.utils.register_keras_serializable(package="hashgnn")
class NoHash(HashLayer):
    """Passes its input on as both z and h, for models of unbounded floats."""

    def __init__(self, *, bits: int, **kwargs: Any) -> None:
        kwargs.update(normalise="none", project=False)
        super().__init__(bits=bits, **kwargs)

    def call(
        self, inputs: tf.Tensor, continuous: tf.Tensor | bool = False
    ) -> tuple[tf.Tensor, tf.Tensor]:
        return inputs, inputs
