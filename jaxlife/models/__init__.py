"""Models: the one interface, the families and programs that meet it, and the likelihood."""
