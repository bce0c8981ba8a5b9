"""Early warning of city events."""
