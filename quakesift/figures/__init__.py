"""Figures for files, drawn with Matplotlib, and the report that gathers them."""
