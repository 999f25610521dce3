"""Endpoint definitions, and what the SQL views derive with them."""
