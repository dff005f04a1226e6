"""Small numerical tools that every other part uses."""
