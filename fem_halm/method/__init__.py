"""The one outer loop, its penalties and its schedules. Knows no Firedrake."""
