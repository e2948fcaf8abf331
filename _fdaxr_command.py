"""The entry point of the command. Once it is imported, `fdaxr` puts off loading xarray."""

import atexit
import gc


def main() -> None:
    """Run ``fdaxr``."""
    # Imports make many lasting objects. Searching them for garbage would take a fifth of a run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    from fdaxr._edges import cli

    cli.main()
