"""Arrivals, headways, bunching and crowding from stop visits."""
