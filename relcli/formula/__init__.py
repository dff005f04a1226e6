"""The formula language: its parser, its operations, and their values and derivatives."""
