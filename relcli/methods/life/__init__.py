"""The estimators that use the structure of a life: its steps, and the evidence."""
