"""The entry point of the command. Once it is imported, `fdaxr` puts off loading xarray."""


def main() -> None:
    """Run ``fdaxr``."""
    from fdaxr._edges import cli

    cli.main()
