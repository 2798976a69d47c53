"""What a test found: its numbers, the structure of the dependence, and its strength."""
