"""Checking, comparing and exporting what is stored."""
