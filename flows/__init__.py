"""The dataflows: wiring only."""
