"""Participants, keys, jobs and the event feed: the service in front of the chassis's tables."""
