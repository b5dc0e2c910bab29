"""Compiling and pricing decision diagrams, for `structure/diagram` and `pricing/diagram.py`."""
