"""The numbers behind `check`, the figures and the report."""
