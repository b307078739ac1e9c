"""Methods for confidence limits, one in each file. They ask a ``Maximum``, never a fit."""
