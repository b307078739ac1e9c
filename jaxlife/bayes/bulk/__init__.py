"""The posteriors of many data sets at once."""
