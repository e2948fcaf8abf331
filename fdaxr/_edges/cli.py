"""The flags of the command. The work is in `commands`, which is slow to import."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from fdaxr._errors import FdaxrWarning, InputError
from fdaxr._version import __version__


def _options(*options: Any) -> Callable[[Any], Any]:
    def decorate(function: Any) -> Any:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def _choice(*words: str) -> Any:
    return click.Choice(words, case_sensitive=False)


def _columns(flag: str, text: str) -> Callable[[Any], Any]:
    return click.option(flag, metavar="COL", multiple=True, help=f"{text} May be repeated.")


_READING = _options(
    _columns("--by", "A factor. The default is the column 'group', or the only column of labels."),
    _columns("--id", "What names a curve, in a long table."),
    click.option(
        "--time",
        metavar="COL",
        help="The time points, in a long table or one with a curve in each column.",
    ),
    _columns("--value", "The values, or the prefix of their columns. Several are components."),
    click.option("--subject", metavar="COL", help="Whom each curve is from."),
    _columns("--ignore", "A column to leave out."),
    click.option(
        "--layout",
        type=_choice("auto", "rows", "columns", "long"),
        default="auto",
        help="A curve in each row or each column, or an observation in each row.",
    ),
    click.option("--labels", metavar="FILE", help="A table of labels for a curve in each column."),
    click.option("--pattern", help="Labels in the column names, such as '{group}_{id}'."),
    click.option("--header", metavar="yes|no|ROW", help="Whether there is a header, or its row."),
    click.option("--sheet", help="The sheet of a spreadsheet."),
    click.option("--encoding", help="Such as cp1250."),
    click.option("--delimiter", help="One character, 'tab' or 'space'."),
    click.option("--decimal", type=_choice(".", ","), help="The decimal mark."),
    click.option("--date-format", help="Such as %d/%m/%Y."),
)
_SHOWING = _options(
    click.option(
        "--statistic",
        type=_choice("integral", "supremum"),
        help="The supremum also says where curves differ.  [default: integral]",
    ),
    click.option(
        "--intervals", is_flag=True, help="List the stretches that differ. Implies the supremum."
    ),
    click.option("--seed", type=click.IntRange(0), metavar="N", help="Repeats a run."),
    click.option(
        "--format",
        type=_choice("table", "csv", "json"),
        help="[default: table, or the ending of --output]",
    ),
    click.option(
        "--output",
        metavar="PATH",
        help="Write here, not to stdout. A .zarr store gets the whole result.",
    ),
    click.option("--report", metavar="FILE.html", help="Also write a page with figures."),
    click.option("--overwrite", is_flag=True, help="Replace an existing .zarr store."),
)


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Warnings and errors as single lines on stderr."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", FdaxrWarning)
        warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
        try:
            yield
        except BrokenPipeError:
            raise
        except (InputError, OSError, ImportError, MemoryError) as error:
            click.echo(f"Error: {error}", err=True)
            sys.exit(2)
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            os._exit(130)  # A normal exit would wait for the tasks that are running.


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="fdaxr")
def main() -> None:
    """Functional ANOVA: do groups of curves differ in their mean, which groups, and where?

    \b
    Examples:
      fdaxr demo
      fdaxr test gait.xlsx --by group --intervals --report gait.html
      fdaxr convert huge.csv huge.zarr --by group
    """  # noqa: D301, D400


@main.command()
@_SHOWING
def demo(**flags: Any) -> None:
    """Test built-in, simulated curves."""
    with _plain_messages():
        from fdaxr._edges import commands

        commands.demo(flags)


@main.command()
@click.argument("file")
@_READING
@click.option(
    "--levels", metavar="[COL=]A,B,...", multiple=True, help="Keep these levels, in this order."
)
@click.option(
    "--contrasts",
    type=_choice("tukey", "dunnett", "sequential", "grand_mean", "equality", "factorial"),
    help="The hypotheses.  [default: tukey; with --control, dunnett; for a mixed design, "
    "factorial]",
)
@click.option("--control", metavar="LEVEL", help="The control for dunnett.")
@_columns("--within", "Compare apart for each level of this factor.")
@_columns("--repeated", "A factor measured on the same --subject.")
@click.option("--average", is_flag=True, help="Average each --subject's repeated trials.")
@click.option("--dim", metavar="DIM", multiple=True, help="The domain, in a store.")
@click.option("--components", metavar="DIM", multiple=True, help="Test its labels jointly.")
@click.option(
    "--across",
    metavar="DIM",
    multiple=True,
    help="Test its labels apart; 'component' for the --value columns.",
)
@click.option(
    "--regrid", type=int, metavar="N", help="Interpolate onto N points that all curves cover."
)
@click.option("--cycle", is_flag=True, help="Stretch each curve onto 0-100%.")
@click.option("--nan-policy", type=_choice("raise", "omit"), help="'omit' drops incomplete curves.")
@click.option(
    "--method",
    type=_choice("mgph", "gph", "fmax", "gpf", "l2b", "fb", "cafb"),
    default="mgph",
    show_default=True,
    help="gph tests all contrasts as one hypothesis.",
)
@click.option(
    "--adjust",
    type=_choice("single-step", "step-down", "bonferroni"),
    help="[default: single-step]",
)
@click.option("--sampler", type=_choice("auto", "exact"), help="[default: auto]")
@click.option(
    "--alpha", type=float, metavar="A", help="The family-wise error rate.  [default: 0.05]"
)
@click.option("--n-resamples", type=int, metavar="B", help="[default: at least 10,000]")
@_SHOWING
@click.option("--scheduler", metavar="ADDRESS", help="A running Dask scheduler.")
@click.option("--cache", metavar="PATH", help="Keep finished replicates, to resume from.")
def test(file: str, **flags: Any) -> None:
    """Test whether the groups of curves in FILE differ.

    FILE is CSV, TSV, Excel, Parquet, .ts, .mat, .npz, netCDF or zarr.

    \b
    Examples:
      fdaxr test ECG5000_TRAIN.tsv --levels 1,2,3,4 --seed 1
      fdaxr test gait.xlsx --by group --control healthy --intervals --report gait.html
      fdaxr test co2.csv --id Plant --time conc --value uptake \\
          --by Type --by Treatment --contrasts factorial
      fdaxr test trials.csv --by arm --subject patient --repeated visit --average
    """  # noqa: D301
    with _plain_messages():
        from fdaxr._edges import commands

        commands.test(file, flags)


@main.command()
@click.argument("file")
@click.argument("store")
@_READING
@click.option("--overwrite", is_flag=True, help="Replace an existing store.")
def convert(file: str, store: str, **flags: Any) -> None:
    """Turn FILE into a zarr STORE, without holding it in memory.

    \b
    Example:
      fdaxr convert huge.csv huge.zarr --by group
    """  # noqa: D301
    with _plain_messages():
        from fdaxr._edges import commands

        commands.convert(file, store, flags)
