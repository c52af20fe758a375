"""The command line. Each command imports what it needs, so that help appears at once."""

import gc
import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import shieldjax
from shieldjax.errors import InputError, ShieldWarning, import_extra, warn

if TYPE_CHECKING:
    import xarray as xr

_BAD_INPUT, _FAILED, _INTERRUPTED = 2, 1, 130
_OWN_PROCESS = "own process"
_SEEN = "shieldjax.seen"


class _Commands(click.Group):
    """Reports a fault in one line, and warnings last, where they are seen."""

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        # Called as a program, the process is ours to tune. Called from another's, it is not.
        if arguments or options or "xarray" in sys.modules:
            return super().__call__(*arguments, **options)
        return super().__call__(obj=_OWN_PROCESS)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ShieldWarning)
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise
            except (InputError, ImportError, OSError) as error:
                click.echo(f"error: {error}", err=True)
                ctx.exit(_FAILED if isinstance(error, OSError) else _BAD_INPUT)
            finally:
                for message in dict.fromkeys(str(warning.message) for warning in caught):
                    if message not in ctx.meta.get(_SEEN, ()):
                        click.echo(f"warning: {message}", err=True)


@contextmanager
def _importing() -> Iterator[None]:
    """Pause the garbage collector during imports, whose many lasting objects it would search."""
    if click.get_current_context().obj != _OWN_PROCESS:
        yield
        return
    gc.disable()
    yield
    gc.freeze()
    gc.enable()


def _pairs(ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    if not all("=" in text for text in texts):
        raise click.BadParameter("write it as AXIS=VALUE or AXIS=LOW:HIGH")
    return {name.strip(): value.strip() for name, value in (text.split("=", 1) for text in texts)}


def _echo_summary(text: str, result: "xr.Dataset") -> None:
    """Print a summary. It lists the result's warnings, so a terminal need not show them again."""
    click.echo(text)
    if sys.stdout.isatty() and sys.stderr.isatty():
        click.get_current_context().meta[_SEEN] = result.attrs.get("warnings", "").splitlines()


def _repeat_warnings(result: "xr.Dataset") -> None:
    for message in result.attrs.get("warnings", "").splitlines():
        warn(message)


_select = click.option(
    "-s",
    "--select",
    multiple=True,
    callback=_pairs,
    metavar="AXIS=VALUE",
    help="Hold an axis at a value, or within LOW:HIGH. May be repeated.",
)
_units = click.option("-u", "--units", help='Units to show, such as "mW, degC, mm, h".')
_path = click.Path(path_type=Path)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(shieldjax.__version__, message="shieldjax %(version)s")
def main() -> None:
    """Sweep and optimise thermal radiation shields. To begin: shieldjax example"""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console may lack Greek letters and superscripts
            stream.reconfigure(errors="replace")


@main.command()
@click.argument("study", type=_path)
@click.option(
    "-o", "--out", type=_path, help="NetCDF4 file to write.  [default: STUDY's name, here]"
)
@click.option("--device", help="cpu, gpu, or one such as gpu:1.  [default: all local devices]")
@click.option("--scheduler", "client", metavar="ADDRESS", help="Run on a Dask cluster.")
@click.option("--dtype", type=click.Choice(["float64", "float32"]), help="[default: float64]")
@click.option("--progress/--no-progress", default=None, help="[default: on long runs]")
@_units
def run(study: Path, **options: Any) -> None:
    """Run a study file, or resume it, and summarise the result.

    Exits with 1 if an optimisation finds nothing feasible, and with 2 on bad input.
    """
    with _importing():
        from shieldjax.calls.studies import load_study
        from shieldjax.report.text.summary import summarise
        from shieldjax.verbs import STUDIED

    options = {name: value for name, value in options.items() if value is not None}
    verb, call = load_study(study, options, STUDIED)
    out = call.setdefault("out", f"{study.stem}{'-again' * (study.suffix == '.nc')}.nc")
    log = logging.getLogger("shieldjax")
    log.setLevel(logging.INFO)
    log.handlers = [logging.StreamHandler()]
    start = time.perf_counter()
    try:
        result = verb(**call)
    except KeyboardInterrupt:
        click.echo("\nInterrupted. The same command goes on from where it stopped.", err=True)
        sys.exit(_INTERRUPTED)
    seconds = time.perf_counter() - start
    with result:
        _echo_summary(f"{summarise(result)}\n\nWrote {out} in {seconds:.1f} s.", result)
        # The first design of a front is feasible if any is; the last may be padding.
        first = result.isel(design=0, missing_dims="ignore")
        if "search" in result.attrs and not first.feasible.all():
            sys.exit(_FAILED)


@main.command()
@click.argument("result", type=_path)
@_select
@click.option(
    "--rank", metavar="OUTPUT", help="Rank the designs by this.  [default: the heat load]"
)
@click.option("--top", type=click.IntRange(1, 1000), help="List this many of the best.")
@click.option("--csv", type=_path, help="Write the selection as a table for a spreadsheet instead.")
@click.option("--xlsx", type=_path, help="Or as a workbook, with its inputs and warnings.")
@_units
def show(
    result: Path, select: dict[str, str], rank: str | None, top: int | None, csv: Path | None,
    xlsx: Path | None, units: str | None,
) -> None:  # fmt: skip
    """Summarise a result, or export it."""
    with _importing():
        from shieldjax.report import selection
        from shieldjax.report.files import csv_table, workbook
        from shieldjax.report.text import summary
        from shieldjax.storage.results import open_result

    with open_result(result) as whole:
        chosen = selection.select(whole, select)
        if csv:
            click.echo(f"Wrote {csv}. Rows: {csv_table.write_csv(chosen, csv, units):,}.")
        if xlsx:
            sheets = workbook.write_workbook(chosen, xlsx, units)
            click.echo(f"Wrote {xlsx}. Sheets: {', '.join(sheets)}.")
        if not (csv or xlsx):
            _echo_summary(summary.summarise(chosen, rank, top, units), chosen)
        _repeat_warnings(whole)


@main.command()
@click.argument("result", type=_path)
@click.argument("variable", required=False)
@click.option("-o", "--out", type=_path, help="Image to write.  [default: RESULT's name, as .png]")
@click.option("-x", metavar="AXIS", help="The axis along the bottom.")
@click.option("--by", metavar="AXIS", help="The axis that makes the lines, or a heat map's rows.")
@_select
@_units
def plot(result: Path, variable: str | None, out: Path | None, **options: Any) -> None:
    """Draw a result. VARIABLE is one of its outputs, "sensitivities" or "budget"."""
    with _importing():
        from shieldjax.storage.results import open_result
        from shieldjax.storage.workspace import check_target

    import_extra("matplotlib", "plot").use("Agg")
    out = out or result.with_suffix(".png")
    target = check_target(out, (".png", ".pdf", ".svg", ".jpg"))
    with open_result(result) as opened:
        shieldjax.plot(opened, variable, **options).figure.savefig(target, dpi=150)  # type: ignore[union-attr]
        _repeat_warnings(opened)
    click.echo(f"Wrote {out}.")


@main.command()
@click.argument("result", type=_path)
@click.option("-o", "--out", type=_path, help="Page to write.  [default: RESULT's name, as .html]")
@_select
@_units
def report(result: Path, out: Path | None, select: dict[str, str], units: str | None) -> None:
    """Write a result as one HTML page, to hand to a colleague."""
    with _importing():
        from shieldjax.report import selection
        from shieldjax.report.files import page
        from shieldjax.storage.results import open_result

    out = out or result.with_suffix(".html")
    with open_result(result) as whole:
        page.write_page(selection.select(whole, select), out, result.name, units)
        _repeat_warnings(whole)
    click.echo(f"Wrote {out}.")


@main.command()
@click.argument("name", required=False)
def models(name: str | None) -> None:
    """List the models, or describe one with its inputs and outputs."""
    from shieldjax.report.text.catalogue import describe_models

    click.echo(describe_models(name))


@main.command()
@click.argument("name", required=False)
def materials(name: str | None) -> None:
    """List the built-in shield and support materials, or describe one with its source."""
    from shieldjax.report.text.catalogue import describe_materials

    click.echo(describe_materials(name))


@main.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """Write a bundled study into this folder. With no NAME: the cryostat, and a list of all."""
    from shieldjax.report.examples import DEFAULT, titles, write_example

    if name is None:
        click.echo("The examples, for `shieldjax example NAME`:")
        click.echo("".join(f"  {key:<24}  {title}\n" for key, title in titles().items()))
    path = write_example(name or DEFAULT)
    click.echo(f"Wrote {path}. Next: shieldjax run {path}")
