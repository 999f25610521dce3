"""Alembic migrations. They hold tables only; views are recreated from `sql/`."""
