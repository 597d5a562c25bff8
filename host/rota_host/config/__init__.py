"""Reads converter files and board profiles, and writes the firmware's settings.json."""
