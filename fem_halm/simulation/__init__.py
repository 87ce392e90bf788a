"""From a model or a case to a result, and from a result to files."""
