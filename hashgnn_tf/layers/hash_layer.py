"""`HashLayer` and its guided straight-through estimator."""

from collections.abc import Callable
from typing import Any

from hashgnn_tf import limits
from hashgnn_tf.backend import keras, tf
from hashgnn_tf.data.sides import NODE_SETS
from hashgnn_tf.errors import InputError
from hashgnn_tf.layers.dense import dense
from hashgnn_tf.layers.gradients import custom_gradient
from hashgnn_tf.settings import check_choice, check_number

NORMALISATIONS = ("bits", "length", "none")
_EPSILON = 1e-12
_LEAST_VARIANCE = 1e-4  # Of a bit that the others predict whole, rounding may leave less than 0.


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
        whitening: With "bits", how far the bits are also decorrelated, from 0 to below 1.
        shift: With "bits", whether a learned bias follows.
    """

    def __init__(
        self,
        *,
        bits: int,
        normalise: str = "bits",
        gain: float = 1.0,
        project: bool = True,
        stddev: float | None = None,
        whitening: float = 0.0,
        shift: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        check_choice("normalise", normalise, NORMALISATIONS)
        check_number("whitening", whitening, 0, limits.MOST_WHITENING)
        if (whitening or shift) and normalise != "bits":
            raise InputError(f'whitening and shift need normalise="bits". Received: {normalise!r}')
        self.bits = limits.check_bits(bits)
        self.normalise, self.gain, self.project, self.stddev = normalise, gain, project, stddev
        self.whitening, self.shift = whitening, shift
        self.bias = self.add_weight("bias", (bits,), initializer="zeros") if shift else None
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
        if self.normalise == "length":
            return tf.math.l2_normalize(x, 1) * (self.gain * self.bits**0.5)
        if self.normalise == "none":
            return x * self.gain
        x = x - tf.reduce_mean(x, 0)
        if self.whitening:
            x = tf.matmul(x, self.gain * self._whitener(x))
        else:
            x = x * (self.gain * tf.math.rsqrt(tf.reduce_mean(tf.square(x), 0) + _EPSILON))
        return x if self.bias is None else x + self.gain * self.bias

    def of(self, name: str) -> "HashLayer":
        """The layer for one node set."""
        return self

    def fixed_to(self, inputs: tf.Tensor) -> "HashLayer":
        """A layer that takes any rows, one by one, as this one takes `inputs` together."""
        if self.normalise != "bits":
            return self
        kernel = tf.eye(self.bits) if self.dense is None else self.dense.kernel
        x = tf.matmul(inputs, kernel)
        mean = tf.reduce_mean(x, 0)
        whitener = self._whitener(x - mean)
        bias = (0 if self.bias is None else self.bias) - tf.matmul(mean[None], whitener)[0]
        fixed = HashLayer(bits=self.bits, normalise="none", gain=self.gain)
        fixed(inputs[:1])
        fixed.set_weights([tf.matmul(kernel, whitener), bias])
        return fixed

    def _whitener(self, centred: tf.Tensor) -> tf.Tensor:
        """The matrix that gives the bits a variance of 1, and takes from each what those before
        it predict. Correlations are shrunk by `whitening`, so it exists at any rank."""
        count, eye = tf.cast(tf.shape(centred)[0], tf.float32), tf.eye(self.bits, dtype=tf.float64)
        covariance = tf.cast(tf.matmul(centred, centred, transpose_a=True) / count, tf.float64)
        scale = tf.math.rsqrt(tf.linalg.diag_part(covariance) + _EPSILON)
        correlation = scale[:, None] * covariance * scale
        root = tf.linalg.cholesky(self.whitening * correlation + (1 - self.whitening) * eye)
        mixing = tf.transpose(tf.linalg.triangular_solve(root, eye))
        variances = tf.reduce_sum(mixing * tf.matmul(correlation, mixing), 0)
        mixing *= tf.math.rsqrt(tf.maximum(variances, _LEAST_VARIANCE))
        return tf.cast(scale[:, None] * mixing, tf.float32)

    def get_config(self) -> dict[str, Any]:
        names = ("bits", "normalise", "gain", "project", "stddev", "whitening", "shift")
        return {**super().get_config(), **{name: getattr(self, name) for name in names}}


@keras.utils.register_keras_serializable(package="hashgnn")
class TwoSidedHashLayer(HashLayer):
    """Standardised bits with one W, and a bias for users and another for items. Call `of(name)`.

    The users' bias is what they all have in common. Without it, an inner product cannot say that
    everyone likes an item.
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        names = ("bits", "normalise", "gain", "whitening")
        shared = {name: getattr(self, name) for name in names}
        self.sides = {name: HashLayer(**shared, project=False, shift=True) for name in NODE_SETS}
        for side in self.sides.values():
            side.dense = self.dense

    def logits(self, inputs: tf.Tensor) -> tf.Tensor:
        raise InputError('This layer has two sides. Call its of("user") or of("item").')

    def of(self, name: str) -> HashLayer:
        return self.sides[name]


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
