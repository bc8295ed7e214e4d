"""TensorFlow without Keras and TF-GNN, for exports. It works beside either version of Keras."""

from hashgnn_tf.runtime import installed, startup

__all__ = ["tf"]

installed.check_tensorflow()
startup.prefer_one_dnn()
with startup.without_start_up_noise():
    import tensorflow as tf

    tf.config.list_physical_devices()  # The search for GPUs complains when it finds none.

startup.prefer_keras_2()  # The process may go on to train.
