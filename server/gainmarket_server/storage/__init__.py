"""The database: schema, migrations, streams and ledger, the same on SQLite and PostgreSQL."""
