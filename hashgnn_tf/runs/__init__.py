"""A whole run: its checks, its folder and its stages."""
