"""Warnings that only a run can show. Each module has `diagnose(event, finding, study)`, and `diagnose.py` lists them.

A diagnostic reads the event and the region that the method found. It knows no kind of event from another.
"""
