"""Checks of a test's assumptions, from which the notes of a report are made."""
