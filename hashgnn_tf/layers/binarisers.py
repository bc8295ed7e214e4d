"""What stands in for a code during training, where sign has no gradient.

A binariser is called with the hash layer, its inputs, a level that a schedule moves as training
goes on, and a stateless seed. `level_name` is what TensorBoard calls that level, and `embed`
gives the continuous embedding of the trained model: tanh(`sharpness` * the layer's logits).
"""

from typing import Any

from hashgnn_tf.backend import keras, tf
from hashgnn_tf.layers.hash_layer import HashLayer


@keras.utils.register_keras_serializable(package="hashgnn")
class GuidedSign(keras.layers.Layer):
    """Eq. 8 of Tan et al. (2020): each element is z with probability p, and else sign(z)."""

    level_name = "p"
    sharpness = 1.0

    def call(self, layer: HashLayer, inputs: tf.Tensor, p: tf.Tensor, seed: tf.Tensor) -> tf.Tensor:
        """Makes the codes of one training step.

        Args:
            layer: The hash layer.
            inputs: The encoder's output, [n, width].
            p: The probability that an element keeps its continuous value.
            seed: A stateless random seed, [2].

        Returns:
            A mixture of continuous values and signs, [n, bits].
        """
        return layer(inputs, bernoulli_mask((tf.shape(inputs)[0], layer.bits), p, seed))[1]

    def embed(self, layer: HashLayer, inputs: tf.Tensor) -> tf.Tensor:
        """Computes the continuous embeddings of the trained model.

        Args:
            layer: The hash layer.
            inputs: The encoder's output, [n, width].

        Returns:
            The hash layer's z, [n, bits].
        """
        return layer(inputs)[0]


@keras.utils.register_keras_serializable(package="hashgnn")
class ScaledTanh(keras.layers.Layer):
    """HashNet (Cao et al., 2017): tanh(beta * x), which nears sign(x) as beta grows.

    Args:
        **kwargs: Passed on to the base class, such as `name`.
    """

    level_name = "beta"

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.beta = self.add_weight(
            "beta",
            (),
            initializer="ones",
            trainable=False,
            aggregation=tf.VariableAggregation.ONLY_FIRST_REPLICA,
        )

    @property
    def sharpness(self) -> tf.Tensor:
        """The factor on the logits, which is the beta of the last training step."""
        return tf.convert_to_tensor(self.beta)

    def call(
        self, layer: HashLayer, inputs: tf.Tensor, beta: tf.Tensor, seed: tf.Tensor
    ) -> tf.Tensor:
        """Makes the relaxed codes of one training step, and remembers beta.

        Args:
            layer: The hash layer.
            inputs: The encoder's output, [n, width].
            beta: The factor on the logits.
            seed: Not used, since this binariser is deterministic.

        Returns:
            tanh(beta * x), [n, bits].
        """
        self.beta.assign(beta)
        return self.embed(layer, inputs)

    def embed(self, layer: HashLayer, inputs: tf.Tensor) -> tf.Tensor:
        """Computes the continuous embeddings at the beta of the last training step.

        Args:
            layer: The hash layer.
            inputs: The encoder's output, [n, width].

        Returns:
            tanh(beta * x), [n, bits].
        """
        return tf.tanh(self.beta * layer.logits(inputs))


@keras.utils.register_keras_serializable(package="hashgnn")
class GumbelSoftmax(keras.layers.Layer):
    """Jang et al. (2017), with each bit a choice between +1 and -1 whose logits are s x and -s x.

    The difference of the two softmax outputs is tanh((s x + noise / 2) / temperature), where the
    noise, a difference of two Gumbel draws, is logistic. The sharpness s is learned, since
    standardised logits could not otherwise grow out of the noise.

    Args:
        **kwargs: Passed on to the base class, such as `name`.
    """

    level_name = "temperature"

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.log_sharpness = self.add_weight("log_sharpness", (), initializer="zeros")

    @property
    def sharpness(self) -> tf.Tensor:
        """The learned factor s on the logits."""
        return tf.exp(self.log_sharpness)

    def call(
        self, layer: HashLayer, inputs: tf.Tensor, temperature: tf.Tensor, seed: tf.Tensor
    ) -> tf.Tensor:
        """Samples the relaxed codes of one training step.

        Args:
            layer: The hash layer.
            inputs: The encoder's output, [n, width].
            temperature: The softmax temperature. A lower one gives values nearer to -1 and +1.
            seed: A stateless random seed, [2].

        Returns:
            Values between -1 and +1, [n, bits].
        """
        logits = self.sharpness * layer.logits(inputs)
        uniform = tf.random.stateless_uniform(tf.shape(logits), seed, 1e-7, 1 - 1e-7)
        return tf.tanh((logits + tf.math.log(uniform / (1 - uniform)) / 2) / temperature)

    def embed(self, layer: HashLayer, inputs: tf.Tensor) -> tf.Tensor:
        """Computes the continuous embeddings of the trained model.

        Args:
            layer: The hash layer.
            inputs: The encoder's output, [n, width].

        Returns:
            The expected value of each bit, [n, bits].
        """
        return tf.tanh(self.sharpness * layer.logits(inputs))


def bernoulli_mask(shape: tuple[Any, int], p: tf.Tensor, seed: Any) -> tf.Tensor:
    """Draws a mask of independent booleans.

    Generating random words is the main cost, so each word gives four draws.

    Args:
        shape: The numbers of rows and columns. The number of columns must be a multiple of 4.
        p: The probability of True, which is rounded to a multiple of 1/256.
        seed: A stateless random seed, [2].

    Returns:
        A boolean tensor of that shape.
    """
    cut, seed = tf.round(256 * p), tf.cast(tf.stack(seed), tf.int64)

    def draw() -> tf.Tensor:
        words = tf.random.stateless_uniform((shape[0], shape[1] // 4), seed, None, None, tf.int32)
        return tf.reshape(tf.bitcast(words, tf.uint8), shape) < tf.cast(cut, tf.uint8)

    return tf.cond((cut > 0) & (cut < 256), draw, lambda: tf.fill(shape, cut > 0))
