"""A last-mile fleet simulated over real alightings and predictions of them (BuScope, section 5.3)."""
