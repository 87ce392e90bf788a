"""Meshes, spaces and matrices in Firedrake and PETSc. Knows no model and no solver."""
