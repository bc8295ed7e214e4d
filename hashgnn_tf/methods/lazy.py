"""The modules that need TensorFlow, each loaded on first use, so that flags need not wait."""

import pkgutil
from typing import TYPE_CHECKING, Any


class _Module:
    def __init__(self, name: str) -> None:
        self._name = f"hashgnn_tf.{name}"

    def __getattr__(self, name: str) -> Any:
        return getattr(pkgutil.resolve_name(self._name), name)


if TYPE_CHECKING:
    from hashgnn_tf import layers, models
    from hashgnn_tf.backend import keras, tf, tfgnn
    from hashgnn_tf.encoding import exact, outputs
    from hashgnn_tf.layers import id_embeddings
    from hashgnn_tf.sampling import baselines, neighbours, prefixes, subgraphs, whole
    from hashgnn_tf.training import distribution, fit, optimizer, schedule
else:
    layers, models = _Module("layers"), _Module("models")
    id_embeddings = _Module("layers.id_embeddings")
    keras, tf, tfgnn = (_Module(f"backend:{name}") for name in ("keras", "tf", "tfgnn"))
    exact, outputs = _Module("encoding.exact"), _Module("encoding.outputs")
    baselines, neighbours = _Module("sampling.baselines"), _Module("sampling.neighbours")
    prefixes = _Module("sampling.prefixes")
    subgraphs, whole = _Module("sampling.subgraphs"), _Module("sampling.whole")
    distribution, fit = _Module("training.distribution"), _Module("training.fit")
    optimizer, schedule = _Module("training.optimizer"), _Module("training.schedule")
