"""The table of commands, and `parssp` without one."""

from typing import Annotated

import typer

from parssp import __version__
from parssp.cli.cases import check, converge, new, schema
from parssp.cli.cluster import doctor, job, scaling
from parssp.cli.methods import methods, optimize, tvd
from parssp.cli.plot import plot
from parssp.cli.run import restart, run

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    # Help texts name tables such as [time], which Rich would take for markup.
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_FOR_CASES = run, restart, check, new, schema, plot, converge
for command in (*_FOR_CASES, methods, optimize, tvd, job, scaling, doctor):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"parssp {__version__}")
        raise typer.Exit


@app.callback()
def overview(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Solve hyperbolic PDEs with strong-stability-preserving two-derivative methods.

    Exit status: 0 finished, 1 the run failed, 2 bad input or installation, 75 stopped early
    with a checkpoint.

    Example: parssp new sod && mpiexec -n 2 parssp run sod.toml && parssp plot sod
    """
