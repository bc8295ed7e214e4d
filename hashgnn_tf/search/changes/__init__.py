"""What `update` and `forget` do to a model's pairs and attributes. `fold_in` encodes the nodes."""
