"""What `store` saves: the arrays of a model, plain or compressed."""
