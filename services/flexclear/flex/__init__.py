"""The DSO's local flexibility market."""
