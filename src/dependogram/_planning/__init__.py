"""Planning a study: sample size and simulated power."""
