"""Schema, connections, the ledger and stored records: the only part that opens the database."""
