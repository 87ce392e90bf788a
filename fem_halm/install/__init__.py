"""Builds PETSc and Firedrake. Uses the standard library alone, since it runs before anything is installed."""
