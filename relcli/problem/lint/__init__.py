"""Warnings for a valid file that probably does not mean what its author intended."""
