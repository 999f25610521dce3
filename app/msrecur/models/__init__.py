"""Frames to estimates. No database, files or printing."""
