"""The error bracket: the gap between a solution's energy and that of a continuous head."""
