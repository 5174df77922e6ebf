"""`python -m asian_xp` is the `asian-xp` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
