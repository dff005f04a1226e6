"""Measurements of speed and accuracy. Nothing here is part of the package."""
