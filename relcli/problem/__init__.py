"""Reading problem files: decoding, YAML with positions, validation and overrides."""
