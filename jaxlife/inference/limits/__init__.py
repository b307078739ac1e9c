"""Methods for confidence limits, one in each module."""
