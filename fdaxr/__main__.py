"""``python -m fdaxr`` is the command ``fdaxr``."""

from fdaxr._edges.cli import main

if __name__ == "__main__":
    main()
