"""How the service ran: punctuality, regularity, running times, loads and journeys."""
