"""The code that Numba compiles. It checks no bounds: call it through the classes in `search`."""
