"""The subproblem, its preconditioners and the stable update, in PETSc. Knows no particular model."""
