"""From the text of a YAML file to a tree with line numbers, and from that tree to values."""
