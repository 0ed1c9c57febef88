"""Templates: what they are, and how they are cut, classified, stacked and compared."""
