"""Tables as text, and the style of figures."""
