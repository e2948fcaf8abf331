"""The flags of the command. The work is in `command`, which is slow to import."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

from fdaxr._edges.flag_words import in_flags
from fdaxr._errors import FdaxrWarning, InputError
from fdaxr._version import __version__

Command = Callable[..., None]
Decorator = Callable[[Command], Command]


def _options(*options: Decorator) -> Decorator:
    def decorate(function: Command) -> Command:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def _choice(*words: str) -> click.Choice[str]:
    return click.Choice(words, case_sensitive=False)


def _columns(flag: str, text: str) -> Decorator:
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
    click.option("--subject", metavar="COL", help="Whom each curve is from: the independent unit."),
    _columns("--ignore", "A column to leave out."),
    click.option(
        "--layout",
        type=_choice("auto", "rows", "columns", "long"),
        default="auto",
        help="A curve in each row or each column, or an observation in each row.",
    ),
    click.option(
        "--labels",
        metavar="FILE",
        help="A table of labels, with a row for each column, file, well or id.",
    ),
    click.option(
        "--pattern", help="Labels in the names of columns or files, such as '{group}_{id}'."
    ),
    click.option("--header", metavar="yes|no|ROW", help="Whether there is a header, or its row."),
    click.option(
        "--sheet", multiple=True, help="The sheet of a spreadsheet; repeated, one for each group."
    ),
    click.option(
        "--rows", metavar="FIRST-LAST", help="The table's rows in the file, header included."
    ),
    click.option("--encoding", help="Such as cp1250."),
    click.option("--delimiter", help="One character, 'tab' or 'space'."),
    click.option("--decimal", type=_choice(".", ","), help="The decimal mark."),
    click.option("--date-format", help="Such as %d/%m/%Y."),
    click.option(
        "--regrid", type=int, metavar="N", help="Interpolate onto N points that all curves cover."
    ),
    click.option("--cycle", is_flag=True, help="Stretch each curve onto 0-100%."),
    click.option(
        "--stack", metavar="DIM", multiple=True, help="Make a dimension a factor. May be repeated."
    ),
    click.option(
        "--split",
        metavar="year|day|EVENTS",
        help="Cut a series into cycles. Events are times between commas, or a file of them.",
    ),
)
_SHOWING = _options(
    click.option(
        "--statistic",
        type=str.lower,
        metavar="NAME",
        help="integral (the default), supremum (which says where curves differ), cluster or tfce.",
    ),
    click.option(
        "--intervals",
        is_flag=True,
        help="List the stretches that differ. The default statistic is then the supremum.",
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
        help="Write here: text, .csv, .tsv, .json, .html, a picture, or the whole result as .zarr.",
    ),
    click.option("--report", metavar="FILE.html", help="Also write a page with figures."),
    click.option(
        "--figure", metavar="FILE", help="Also draw the overview: .png, .pdf, .svg and so on."
    ),
    click.option(
        "--margin",
        type=float,
        metavar="M",
        help="Ask whether differences lie within M on either side.",
    ),
    click.option("--overwrite", is_flag=True, help="Replace an existing .zarr store."),
)


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Warnings and errors as single lines on stderr."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", FdaxrWarning)
        warnings.showwarning = lambda message, *_, **__: click.echo(
            f"Warning: {in_flags(str(message))}", err=True
        )
        try:
            yield
        except BrokenPipeError:
            raise
        except (InputError, OSError, ImportError, MemoryError) as error:
            click.echo(f"Error: {in_flags(str(error))}", err=True)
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
def demo(**flags: object) -> None:
    """Test built-in, simulated curves."""
    with _plain_messages():
        from fdaxr._edges.command import running

        running.demo(flags)


@main.command()
@click.argument("file", nargs=-1, required=True)
@_READING
@click.option(
    "--levels", metavar="[COL=]A,B,...", multiple=True, help="Keep these levels, in this order."
)
@click.option(
    "--contrasts",
    type=_choice("tukey", "dunnett", "sequential", "grand_mean", "equality", "factorial", "each"),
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
    "--covariate",
    "covariates",
    metavar="COL",
    multiple=True,
    help="Adjust for it. May be repeated.",
)
@click.option("--slope", metavar="COL", help="Test the slopes on this column, not the means.")
@click.option(
    "--nan-policy",
    type=_choice("raise", "omit", "available"),
    help="'omit' drops incomplete curves; 'available' uses the values that are there.",
)
@click.option(
    "--weights", type=_choice("equal"), help="Let all points count alike on an uneven grid."
)
@click.option("--threshold", type=float, metavar="T2", help="Above which points form clusters.")
@click.option(
    "--adjacency", metavar="FILE", help="A square table of which channels are neighbours."
)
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
@click.option(
    "--sampler",
    type=str.lower,
    metavar="NAME",
    help="auto, exact, wild or nonparametric.  [default: auto]",
)
@click.option(
    "--alpha", type=float, metavar="A", help="The family-wise error rate.  [default: 0.05]"
)
@click.option("--n-resamples", type=int, metavar="B", help="[default: at least 10,000]")
@_SHOWING
@click.option("--scheduler", metavar="ADDRESS", help="A running Dask scheduler.")
@click.option("--cache", metavar="PATH", help="Keep finished replicates, to resume from.")
def test(file: tuple[str, ...], **flags: object) -> None:
    """Test whether the groups of curves in FILE differ.

    FILE is CSV, TSV, Excel, Parquet, .ts, .mat, .npy, .npz, .rds, netCDF or zarr; or a folder or
    several files, with a table for each trial or group.

    \b
    Examples:
      fdaxr test ECG5000_TRAIN.tsv --levels 1,2,3,4 --seed 1
      fdaxr test gait.xlsx --by group --control healthy --intervals --report gait.html
      fdaxr test co2.csv --id Plant --time conc --value uptake \\
          --by Type --by Treatment --contrasts factorial
      fdaxr test trials.csv --by arm --by visit --subject patient --covariate age
      fdaxr test trials/ --pattern {group}_{subject}_{trial} --subject subject --cycle
    """  # noqa: D301
    with _plain_messages():
        from fdaxr._edges.command import running

        running.test(file, flags)


@main.command()
@click.argument("file", nargs=-1, required=True)
@click.argument("store")
@_READING
@click.option("--overwrite", is_flag=True, help="Replace an existing store.")
def convert(file: tuple[str, ...], store: str, **flags: object) -> None:
    """Turn FILE into a zarr STORE, without holding it in memory.

    \b
    Example:
      fdaxr convert huge.csv huge.zarr --by group
    """  # noqa: D301
    with _plain_messages():
        from fdaxr._edges.command import running

        running.convert(file, store, flags)
