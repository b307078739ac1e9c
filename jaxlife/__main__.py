"""``python -m jaxlife``."""

from jaxlife.cli.main import program

raise SystemExit(program())
