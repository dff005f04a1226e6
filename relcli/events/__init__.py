"""What failure means."""
