"""Formulas: from their text to the columns of a design, with no code ever run."""
