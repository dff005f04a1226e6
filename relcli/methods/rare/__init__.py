"""Sampling in standard normal space for rare events: finding where failure lies, and weighing it."""
