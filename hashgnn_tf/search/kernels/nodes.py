"""From sums of messages to codes and embeddings. In NumPy this would cost more than a search."""

import numpy as np

from hashgnn_tf.search.kernels.compiling import compiled

EPSILON = 1e-12  # Under a squared norm, as in tf.math.l2_normalize.
_ONE, _LN_2 = np.float32(1), np.float32(np.log(2))
_SATURATED = np.float32(20)  # From here on, tanh(x / 2) is 1 in float32.
_ROUNDER = np.float32(2**23 + 127)  # A sum with this holds a float's exponent in its lowest bits.


@compiled(inline="always")
def _tanh(x: np.float32) -> np.float32:
    """Good to float32's last digits. Unlike a call to libm, it is vectorised."""
    doubled = abs(x + x)
    doubled = _SATURATED if doubled > _SATURATED else doubled
    rounded = np.float32(doubled / _LN_2 + _ROUNDER)
    power = np.int32(rounded.view(np.int32) << np.int32(23)).view(np.float32)
    rest = doubled - (rounded - _ROUNDER) * _LN_2
    series = np.float32(1 / 120) + rest * (np.float32(1 / 720) + rest * np.float32(1 / 5040))
    series = np.float32(1 / 2) + rest * (np.float32(1 / 6) + rest * (_ONE / 24 + rest * series))
    expm1 = np.float32(power * (rest + rest * rest * series) + (power - _ONE))
    return np.copysign(expm1 / (expm1 + np.float32(2)), x)


@compiled(fastmath={"reassoc"})
def _rescale(row: np.ndarray, length: float) -> None:
    squares = np.float32(0)
    for column in range(len(row)):
        squares += row[column] * row[column]
    factor = np.float32(length / np.sqrt(max(float(squares), EPSILON)))
    for column in range(len(row)):
        row[column] *= factor


@compiled()
def squash_rows(values: np.ndarray, bits: int, gain: float) -> None:
    """Turns the first columns x of each row into tanh(gain * sqrt(bits) * x / |x|), in place.

    Args:
        values: float32 [n, width].
        bits: The number of those columns.
        gain: The hash layer's gain.
    """
    for node in range(len(values)):
        row = values[node, :bits]
        _rescale(row, gain * np.sqrt(bits))
        for column in range(len(row)):
            row[column] = _tanh(row[column])


@compiled()
def shape_rows(
    values: np.ndarray, bits: int, code_share: float, cosine: bool, filter_length: float
) -> None:
    """Turns the hash layer's outputs into embeddings, in place. A row of zeros stays one.

    Args:
        values: float32 [n, width]: z, and then the graph filter's sums.
        bits: The number of columns of z.
        code_share: An embedding is this much sign(z), and the rest z.
        cosine: Whether that is then scaled to unit length.
        filter_length: The length to which the filter's sums are scaled. NaN leaves them alone.
    """
    of_sign, of_z = np.float32(code_share), np.float32(1 - code_share)
    for node in range(len(values)):
        z, has_signal = values[node, :bits], False
        for column in range(values.shape[1]):
            has_signal |= values[node, column] != 0
        for column in range(len(z) if code_share and has_signal else 0):
            z[column] = of_z * z[column] + (of_sign if z[column] >= 0 else -of_sign)
        if cosine:
            _rescale(z, 1.0)
        if not np.isnan(filter_length):
            _rescale(values[node, bits:], filter_length)
