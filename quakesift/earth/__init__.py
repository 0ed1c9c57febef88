"""Places, the search grid, and travel times between them."""
