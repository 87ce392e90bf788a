"""From files to a validated case in SI. Knows no Firedrake and no MPI."""
