"""Run the `arealab` command as `python -m arealab`."""

from .cli import main

raise SystemExit(main())
