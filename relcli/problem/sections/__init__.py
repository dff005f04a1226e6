"""The sections of a problem file. Each is read into the draft, and built from it, in one place."""
