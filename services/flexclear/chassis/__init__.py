"""What every service runs on: settings, database, keys, jobs, events and the web conventions."""
