"""The commands: absl flags to one typed config to one library call."""
