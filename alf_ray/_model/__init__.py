"""Problems, and the ways to get one: readers, reductions to bits, and generators."""
