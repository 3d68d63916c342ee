"""The ISO service: unit commitment with demand response, a day ahead and in real time."""
