"""``python -m jaxlife``."""

from jaxlife.cli.main import main

raise SystemExit(main())
