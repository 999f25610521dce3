"""Sample sizes and calibrations"""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "calibration_checks",
        sa.Column("entry", sa.Integer(), nullable=False),
        sa.Column("run", sa.Integer(), nullable=False),
        sa.Column("row_no", sa.Integer(), nullable=False),
        sa.Column("measure", sa.String(), nullable=False),
        sa.Column("level", sa.Double(), nullable=False),
        sa.Column("observed", sa.Double(), nullable=False),
        sa.Column("simulated", sa.Double(), nullable=False),
        sa.Column("observed_se", sa.Double(), nullable=True),
    )
    op.create_table(
        "calibration_parameters",
        sa.Column("entry", sa.Integer(), nullable=False),
        sa.Column("run", sa.Integer(), nullable=False),
        sa.Column("row_no", sa.Integer(), nullable=False),
        sa.Column("parameter", sa.String(), nullable=False),
        sa.Column("estimate", sa.Double(), nullable=False),
        sa.Column("from_state", sa.Double(), nullable=True),
        sa.Column("to_state", sa.Double(), nullable=True),
        sa.Column("observed", sa.Integer(), nullable=True),
        sa.Column("note", sa.String(), nullable=True),
    )
    op.create_table(
        "power_points",
        sa.Column("entry", sa.Integer(), nullable=False),
        sa.Column("run", sa.Integer(), nullable=False),
        sa.Column("row_no", sa.Integer(), nullable=False),
        sa.Column("model", sa.String(), nullable=False),
        sa.Column("subjects", sa.Integer(), nullable=False),
        sa.Column("power", sa.Double(), nullable=False),
        sa.Column("scenario", sa.String(), nullable=True),
        sa.Column("simulation", sa.Integer(), nullable=True),
        sa.Column("power_mcse", sa.Double(), nullable=True),
        sa.Column("fitted", sa.Double(), nullable=True),
    )
    op.create_table(
        "sizes",
        sa.Column("entry", sa.Integer(), nullable=False),
        sa.Column("run", sa.Integer(), nullable=False),
        sa.Column("row_no", sa.Integer(), nullable=False),
        sa.Column("model", sa.String(), nullable=False),
        sa.Column("design", sa.String(), nullable=False),
        sa.Column("scenario", sa.String(), nullable=True),
        sa.Column("subjects", sa.Integer(), nullable=True),
        sa.Column("subjects_lower", sa.Integer(), nullable=True),
        sa.Column("subjects_upper", sa.Integer(), nullable=True),
        sa.Column("treated", sa.Integer(), nullable=True),
        sa.Column("control", sa.Integer(), nullable=True),
        sa.Column("events", sa.Integer(), nullable=True),
        sa.Column("unrounded", sa.Double(), nullable=True),
        sa.Column("saving", sa.Double(), nullable=True),
        sa.Column("saving_lower", sa.Double(), nullable=True),
        sa.Column("saving_upper", sa.Double(), nullable=True),
        sa.Column("power", sa.Double(), nullable=True),
        sa.Column("power_mcse", sa.Double(), nullable=True),
        sa.Column("type_1_error", sa.Double(), nullable=True),
        sa.Column("type_1_error_mcse", sa.Double(), nullable=True),
        sa.Column("duration", sa.Double(), nullable=True),
        sa.Column("ratio", sa.Double(), nullable=True),
        sa.Column("effect", sa.Double(), nullable=True),
    )
