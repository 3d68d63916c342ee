"""Long work: its record in the database, the broker, the workers and the sweeper."""
