"""The database: transactions, migrations, backups, large documents and long lists."""
