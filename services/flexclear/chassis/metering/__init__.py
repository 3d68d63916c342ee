"""Taking in readings and nominated baselines, from the file to the meters."""
