"""`python -m trframe`."""

from .cli import main

raise SystemExit(main())
