"""Keeping the template library: what joins it, what is improved, and what leaves."""
