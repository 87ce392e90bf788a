"""Finding keys of a case from measurements. `noise`, `search` and `errors` know only arrays."""
