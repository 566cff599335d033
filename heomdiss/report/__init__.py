"""A page that can be sent."""
