"""The server behind `hashgnn serve`. It needs the extra `serve`, and no TensorFlow."""
