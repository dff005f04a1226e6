"""Figures, drawn by Matplotlib: the extra named `plot`."""
