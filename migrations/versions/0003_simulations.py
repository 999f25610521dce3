"""Simulations"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "replicate_fits",
        sa.Column("entry", sa.Integer(), nullable=False),
        sa.Column("run", sa.Integer(), nullable=False),
        sa.Column("replicate", sa.Integer(), nullable=False),
        sa.Column("model", sa.String(), nullable=False),
        sa.Column("coef", sa.Double(), nullable=True),
        sa.Column("se", sa.Double(), nullable=True),
        sa.Column("phi", sa.Double(), nullable=True),
        sa.Column("p_value", sa.Double(), nullable=True),
        sa.Column("failure", sa.String(), nullable=True),
    )
    op.create_table(
        "replicates",
        sa.Column("entry", sa.Integer(), nullable=False),
        sa.Column("run", sa.Integer(), nullable=False),
        sa.Column("replicate", sa.Integer(), nullable=False),
        sa.Column("duration", sa.Double(), nullable=True),
        sa.Column("known_day", sa.Double(), nullable=True),
        sa.Column("events", sa.Integer(), nullable=True),
        sa.Column("first_events", sa.Integer(), nullable=True),
        sa.Column("failure", sa.String(), nullable=True),
    )
    op.create_table(
        "simulations",
        sa.Column("entry", sa.Integer(), nullable=False),
        sa.Column("run", sa.Integer(), nullable=False),
        sa.Column("replicates", sa.Integer(), nullable=False),
        sa.Column("generator", sa.Integer(), nullable=False),
        sa.Column("n", sa.Integer(), nullable=False),
        sa.Column("scenario", sa.String(), nullable=False),
        sa.Column("setup", sa.String(), nullable=False),
        sa.Column("design", sa.String(), nullable=False),
        sa.Column("effect", sa.Double(), nullable=False),
        sa.Column("phi", sa.Double(), nullable=False),
        sa.Column("alpha", sa.Double(), nullable=False),
        sa.Column("critical_value", sa.Double(), nullable=False),
        sa.Column("frailty", sa.String(), nullable=True),
        sa.Column("timing", sa.String(), nullable=True),
        sa.Column("true_coef", sa.Double(), nullable=True),
    )
