"""The nulls of data with gaps, which are put together from those of parts without gaps."""
