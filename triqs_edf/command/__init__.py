"""The command `triqs-edf`. Nothing heavy is imported until the arguments are known, so that --help is quick."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from .. import __version__
from ..errors import EdfError, InputError

CONVERGED, BAD_INPUT, NOT_CONVERGED = 0, 2, 3
TEMPLATES = ("model", "material", "scan", "self_energy")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"triqs-edf: error: {message}. See `{self.prog} --help`.\n")


def _parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """The parser of the whole line, and that of each command."""
    parser = _Parser(
        prog="triqs-edf",
        description="Nonlocal correlations on top of DMFT.",
        epilog="Exit status: 0 converged, 2 bad input, 3 not converged or stopped.",
    )
    parser.add_argument("--version", action="version", version=f"triqs-edf {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, meaning: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=meaning, description=f"{meaning[0].upper()}{meaning[1:]}.")

    init = command("init", "write a commented job file to start from")
    init.add_argument("kind", nargs="?", default="model", type=_spelt, choices=TEMPLATES, help="by default model")
    init.add_argument("file", nargs="?", help="the file to write; by default named after the kind")
    init.add_argument("--overwrite", action="store_true", help="replace files that exist")

    run = command("run", "run a job file, or resume it")
    run.add_argument("job", help="the job, a TOML file")
    run.add_argument("--archive", metavar="FILE", help="write here, in place of the archive that the job names")
    run.add_argument("--overwrite", action="store_true", help="replace output that belongs to another job")
    run.add_argument("--preset", choices=("fast", "accurate"), help="in place of the job's; plugins that it names win")
    run.add_argument("--quiet", "-q", action="store_true", help="show no progress")

    _add_extend(command("extend", "add nonlocal correlations to an archive of solid_dmft, dft_tools or w2dynamics"))

    plugins = command("plugins", "list the installed plugins, their options and the settings of a run")
    plugins.add_argument("--markdown", action="store_true", help="as a page of the manual")

    show = command("show", "list what an HDF5 file holds")
    show.add_argument("file", help="an archive of this program or of TRIQS, or any HDF5 file")
    show.add_argument("key", nargs="?", default="", help="list only this group")
    show.add_argument("--all", action="store_true", help="also list what is only kept for resuming")

    pairing = command("pairing", "solve the gap equation of a stored result")
    pairing.add_argument("file", help="an archive of this program")
    pairing.add_argument("--group", default="", help="the group that holds the result")
    pairing.add_argument("--channel", choices=("both", "singlet", "triplet"), help="by default both")
    pairing.add_argument("--frequency", choices=("even", "odd"), help="the parity of the gap; by default even")
    pairing.add_argument("--count", type=int, help="how many modes; by default 4")
    pairing.add_argument("--symmetry", help="keep only this representation, such as B1g")
    pairing.add_argument("--tolerance", type=float, help="the relative error of the eigenvalues; by default 1e-6")
    pairing.add_argument("--susceptibility", nargs="+", metavar="FORM", help="also those of these pairs, such as d s")
    pairing.add_argument("--save", action="store_true", help="keep the outcome in the archive, for `plot` and `load`")

    transport = command("transport", "give the resistivity, the thermopower and σ(Ω) of a stored result")
    add = transport.add_argument
    add("file", help="an archive of this program")
    add("--group", default="", help="the group that holds the result")
    add("--bubble", dest="vertex_corrections", action="store_false", help="leave out the vertex corrections")
    add("--units", choices=("auto", "si", "natural"), help="by default SI where the cell is known in Å")
    add("--spacing", type=float, metavar="LENGTH", help="between the layers of a plane lattice, for bulk values")
    add("--tolerance", type=float, help="the relative error of the sum over k; by default 0.01")
    add("--save", action="store_true", help="keep the outcome in the archive, for `plot` and `load`")

    plot = command("plot", "draw the pictures of a result or a scan")
    plot.add_argument("file", help="an archive of this program")
    plot.add_argument("plots", nargs="*", metavar="PLOT", help="which pictures; by default all that are quick")
    plot.add_argument("--group", default="", help="the group that holds the result or the scan")
    plot.add_argument("--path", metavar="POINTS", help="the k-path, such as 'G K M G' or 'G (1/2, 0) Q=(0.3, 0.3)'")
    plot.add_argument("--k3", metavar="ANGLE", help="in 3D, the plane of the maps in radians, such as 0 or pi/2")
    plot.add_argument("--mode", type=int, default=0, help="which pairing mode the gap plots show; 0 is the leading one")
    plot.add_argument("--window", nargs=2, type=float, metavar=("LOW", "HIGH"), help="the energies of the spectra")
    plot.add_argument("--method", choices=("causal", "rational", "maxent"), help="the continuation; by default causal")
    plot.add_argument("--resolution", type=float, metavar="WIDTH", help="photoemission's full width in energy")
    plot.add_argument("--energy", type=float, default=0.0, help="that of energy_map, from the Fermi level")
    plot.add_argument("--channel", default="s", choices=("s", "c"), help="the spin or the charge susceptibility")
    plot.add_argument("--output", "-o", metavar="FOLDER", help="where they go; by default beside the archive")
    plot.add_argument(
        "--format", default="png", choices=("png", "pdf", "svg", "txt", "csv"), help="txt and csv hold the numbers"
    )
    return parser, dict(commands.choices)


def _add_extend(extend: argparse.ArgumentParser) -> None:
    add = extend.add_argument
    add("file", help="the archive; it is only read")
    add(
        "--archive",
        "--output",
        "-o",
        metavar="FILE",
        help="write here; by default NAME_edf.h5 in the working directory",
    )
    add("--n-k", "--n_k", metavar="MESH", help="such as 12 or 12x12x4; by default the archive's")
    add("--preset", choices=("fast", "accurate"), help="accurate takes the vertex projected, and holds the density")
    add("--vertex", metavar="NAME", help="by default s2f")
    add("--extension", metavar="NAME", help="by default edf; none gives plain DMFT")
    add("--pairing", action="store_true", help="also solve the gap equation")
    add("--transport", action="store_true", help="also give the resistivity and σ(Ω)")
    add("-U", "--U", type=float, help="replace the interaction by Hubbard's, or with -J by Kanamori's")
    add("-J", "--J", type=float, help="Hund's coupling")
    add("--orbitals", metavar="PROGRAM", help="Slater's interaction, for d orbitals in the order of wannier90 or vasp")
    add("--interaction", choices=["kanamori", "slater"], help="complete a density-density form to this one")
    add("--double-counting", type=float, metavar="ENERGY", help="in place of the archive's")
    add("--mu", type=float, metavar="ENERGY", help="in place of the archive's")
    add("--iteration", type=int, metavar="N", help="by default the last")
    add("--average", type=int, metavar="N", help="take the mean of the last N iterations that the archive keeps")
    add("--sigma", action="append", metavar="KEY", help="the key of the self-energy; once for each kind of shell")
    add("--mesh", metavar="MESH", help="the archive's own mesh, if it cannot be inferred")
    add("--units", metavar="FILE", help="a .win or .wout with the lattice vectors, for the plots")
    add("--hk", metavar="FILE", help="w2dynamics' table of H(k)")
    add("--average-spins", action="store_true", help="accept spins that differ by more than the noise")
    add("--max-time", type=float, metavar="SECONDS", help="stop with a checkpoint after this time")
    add("--overwrite", action="store_true", help="replace output that belongs to another job")
    add("--quiet", "-q", action="store_true", help="show no progress")


def _spelt(name: str) -> str:
    return name.lower().replace("-", "_")


def _parse(arguments: list[str]) -> argparse.Namespace:
    """Flags may stand anywhere: before the command, and between its other arguments."""
    parser, commands = _parsers()
    name = next((word for word in arguments if word in commands), None)
    if name is None or "--version" in arguments:
        return parser.parse_args(["--version"] if name else arguments)
    arguments.remove(name)
    return commands[name].parse_intermixed_args(arguments, argparse.Namespace(command=name))


def main(arguments: Sequence[str] | None = None) -> int:
    """Carry out a command line, and return its exit status. Under MPI, only the first rank prints."""
    parsed, speaks = _parse(list(sys.argv[1:] if arguments is None else arguments)), True
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a terminal without Greek letters must not end a run
            stream.reconfigure(errors="backslashreplace")
    try:
        from ..base.parallel import Team

        speaks = Team().is_root
        if not speaks and parsed.command not in ("run", "extend"):
            return CONVERGED
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status: int = import_module(f".{parsed.command}", __name__).execute(parsed)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as in `triqs-edf show run.h5 | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + 13
    except KeyboardInterrupt:
        status, message = NOT_CONVERGED, "Interrupted. The last checkpoint, if there is one, is kept."
    except MemoryError:
        status, message = BAD_INPUT, "Out of memory. Use a smaller n_k, fewer orbitals or more ranks."
    except (InputError, OSError) as error:
        status, message = BAD_INPUT, f"error: {error}"
    except EdfError as error:
        status, message = NOT_CONVERGED, str(error)
    if speaks:
        tell(message)
    return status


def tell(message: str) -> None:
    """Write one line to the standard error."""
    print("triqs-edf:", *message.split(), file=sys.stderr, flush=True)


def _show_warning(message: Warning | str, category: type[Warning], *origin: Any, **more: Any) -> None:
    tell(f"{category.__name__}: {message}")
