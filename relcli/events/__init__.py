"""What failure means: one limit state or a system, weighted scenarios, or any step of a life, given any evidence.

The methods, the diagnostics and the verdict are given an `Event`. An estimator may use the structure of one kind, but
no kind has safeguards of its own.
"""
