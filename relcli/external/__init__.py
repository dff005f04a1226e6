"""Runs external models: commands and Python functions, here or on a cluster, with a journal."""
