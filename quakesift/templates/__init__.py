"""Templates: what they are, and how they are cut, learnt and imported."""
