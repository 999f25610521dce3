from alembic import context
from sqlalchemy import Connection, NullPool, engine_from_config

from msrecur.store.schema import metadata


def migrate(connection: Connection) -> None:
    context.configure(connection=connection, target_metadata=metadata, transactional_ddl=True)
    with context.begin_transaction():
        context.run_migrations()


config = context.config
if "connection" in config.attributes:
    migrate(config.attributes["connection"])
else:
    section = config.get_section(config.config_ini_section, {})
    with engine_from_config(section, poolclass=NullPool).begin() as opened:
        migrate(opened)
