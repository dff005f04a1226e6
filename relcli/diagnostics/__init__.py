"""Warnings that only a run can show."""
