"""Many fits at once: batches of data sets, and simulation studies."""
