"""How results pickle, and how the pickles of earlier releases open."""
