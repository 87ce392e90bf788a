"""Meshes as NumPy arrays, in metres. Every rank holds the whole description."""
