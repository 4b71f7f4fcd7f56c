"""A point, from the request for it to its score."""
