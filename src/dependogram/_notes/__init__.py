"""Each check of a test's assumptions, beside the note that reports it."""
