"""Where a call's tasks run, and how their progress shows."""
