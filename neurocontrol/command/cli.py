"""The ``neurocontrol`` command."""

import contextlib
import json
import os
import sys
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

import neurocontrol as nc
from neurocontrol.command.console import tolerate_any_encoding
from neurocontrol.command.export import metrics_csv, plain, summary
from neurocontrol.command.scenario import read_scenario
from neurocontrol.execution.store.atomic import replacing
from neurocontrol.execution.store.description import catalogue
from neurocontrol.io.tables.text_table import binary_kind
from neurocontrol.model.values.parameters import REQUIRED
from neurocontrol.summaries import cell, table

UNMET, BAD_INPUT, DIVERGED, INTERNAL = 1, 2, 3, 70

_MOST_LISTED = 20  # spike times in a printed line

app = typer.Typer(
    help="A control-systems toolbox for neurons.",
    epilog="Exit codes: 0 success, 1 a requirement is not met, 2 bad input, 3 the run stopped.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Force = Annotated[bool, typer.Option("--force", help="Overwrite existing results.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, with null for inf and NaN.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"neurocontrol {nc.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    tolerate_any_encoding()


@contextlib.contextmanager
def _plain_messages() -> Iterator[None]:
    """Turn warnings and errors into lines on stderr, and errors into exit codes."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: print(
            f"warning: {message}", file=sys.stderr
        )
        try:
            yield
        except (typer.Exit, BrokenPipeError):
            raise
        except (TypeError, ValueError, OSError, ImportError) as error:
            print(f"error: {error}", file=sys.stderr)
            raise typer.Exit(BAD_INPUT) from None
        except Exception as error:
            print(f"internal error: {type(error).__name__}: {error}", file=sys.stderr)
            raise typer.Exit(INTERNAL) from None


def _refuse_to_overwrite(paths: list[Path], force: bool) -> None:
    for path in paths:
        if os.path.lexists(path) and not force:
            raise FileExistsError(
                f"{path} exists: choose another place with --out, or add --force."
            )


def _write(path: Path, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as draft:
        # Under an ASCII locale, Python holds a file name's other bytes as lone surrogates.
        repaired = text.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
        draft.write_bytes(repaired.encode(encoding))


def _change(text: str) -> tuple[str, Any]:
    path, equals, value = text.partition("=")
    try:
        return path.strip(), tomllib.loads(f"value = {value}" if equals else "?")["value"]
    except tomllib.TOMLDecodeError:
        with contextlib.suppress(ValueError):
            return path.strip(), float(value)  # TOML rejects .5 and 5.
        raise ValueError(f"--set needs path=value, as in plant.b=3.3, not {text!r}.") from None


def _client(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('--scheduler needs Dask: pip install ".[cluster]" in a clone.') from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError, RuntimeError) as error:
        raise OSError(f"No Dask scheduler answers at {address}: {error}") from None
    if not client.nthreads():
        warnings.warn(
            f"The scheduler has no workers yet: start some with dask worker {address}", stacklevel=1
        )
    return client


@app.command()
def run(
    scenario: Annotated[Path, typer.Argument(help="A TOML scenario file.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The default is results/NAME.")
    ] = None,
    trials: Annotated[
        int | None, typer.Option(help="The number of trials; it makes a run a study.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The seed of the random numbers.")] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="PATH=VALUE", help="Such as plant.b=3.3 or duration=500. Repeatable."
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run trials on this Dask cluster.")
    ] = None,
    module: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="Execute this Python file, and use its classes. Repeatable."
        ),
    ] = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Run a scenario, and write result.nc, metrics.csv and report.html."""
    from neurocontrol.command.report import report

    with _plain_messages():
        given = {
            key: value
            for key, value in {"trials": trials, "seed": seed}.items()
            if value is not None
        }
        with contextlib.redirect_stdout(sys.stderr):  # a user's module may print
            plan = read_scenario(scenario, module or [], dict(map(_change, changes or [])) | given)
        if scheduler and plan.task == "run":
            raise ValueError("--scheduler spreads trials, and this is one run: add --trials.")
        folder = out or Path("results") / scenario.stem
        files = [folder / name for name in ("result.nc", "metrics.csv", "report.html")]
        _refuse_to_overwrite(files, force)
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError(f"{folder} is not writable: choose another with --out.")
        with _client(scheduler) as executor:
            result, failure = plan.execute(executor)
        result.save(files[0])
        _write(files[1], metrics_csv(result), "utf-8-sig")  # the mark tells Excel the encoding
        proof = plan.requirements.proof.attempt() if plan.requirements.proof else None
        outcomes = plan.requirements.judge(result, proof)
        _write(files[2], report(result, plan.title, files[0].name, outcomes, failure, proof))
        passed = all(outcome.met for outcome in outcomes) and not failure
        if as_json:
            extra = {"passed": passed, "files": list(map(str, files))}
            extra |= {} if proof is None else {"proof": str(proof)}
            print(json.dumps(plain(summary(result, outcomes) | extra), indent=2))
        else:
            print(result)
            if proof is not None:
                print(proof)
            for each in outcomes:
                state = "met" if each.met else "NOT MET"
                print(f"{state}: {each.requirement} (found {cell(each.value)})")
            print(f"Wrote {', '.join(map(str, files))}")
        if failure:
            print(f"error: {failure}", file=sys.stderr)
        raise typer.Exit(DIVERGED if failure else 0 if passed else UNMET)


@app.command("report")
def report_command(
    result: Annotated[Path, typer.Argument(help="A saved run or study.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The default is RESULT with .html.")
    ] = None,
    force: Force = False,
) -> None:
    """Write the HTML report of a saved result."""
    from neurocontrol.command.report import report

    with _plain_messages():
        loaded, target = nc.load(result), out or result.with_suffix(".html")
        if target.resolve() == result.resolve():
            raise ValueError("--out is the result itself: choose another file.")
        _refuse_to_overwrite([target], force)
        _write(target, report(loaded, result.stem, result.name))
        print(f"Wrote {target}")


def _on_one_clock(paths: list[Path], options: dict[str, Any]) -> Iterator[nc.Trace]:
    """Read traces; refuse text that keeps other units beside files that come out in ms."""
    are_converted = any(binary_kind(path) or path.suffix.lower() == ".atf" for path in paths)
    for path in paths:
        with warnings.catch_warnings():
            if are_converted and len(paths) > 1:
                warnings.filterwarnings("error", ".*Nothing is converted")
            try:
                trace = nc.Trace.read(path, **options)
            except UserWarning:
                raise ValueError(
                    f"{path} is not in ms and mV, as the other files are: give --units ms,mV."
                ) from None
        yield trace


@app.command()
def bursts(
    traces: Annotated[
        list[Path], typer.Argument(help="Voltage traces: text tables, ABF, ATF, NWB or xlsx.")
    ],
    time: Annotated[
        str | None, typer.Option(help="The column of times, by name or number from 0.")
    ] = None,
    value: Annotated[str | None, typer.Option(help="The column of voltages.")] = None,
    dt: Annotated[
        float | None, typer.Option(help="The sampling interval, if there are no times.")
    ] = None,
    prominence: Annotated[
        float | None, typer.Option(help="The least prominence of a spike.")
    ] = None,
    max_span: Annotated[
        float | None, typer.Option(help="How far apart synchronous bursts may start.")
    ] = None,
    delimiter: Annotated[str | None, typer.Option(help="If it cannot be detected.")] = None,
    decimal: Annotated[
        str | None, typer.Option(help='"." or ",", if it cannot be detected.')
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="If it cannot be detected.")] = None,
    as_json: Json = False,
    sweep: Annotated[str | None, typer.Option(help="Of an Axon or NWB file.")] = None,
    channel: Annotated[str | None, typer.Option(help="Of an Axon or NWB file.")] = None,
    sheet: Annotated[str | None, typer.Option(help="Of a workbook.")] = None,
    units: Annotated[str | None, typer.Option(help="Convert to these, such as ms,mV.")] = None,
    threshold: Annotated[
        float | None, typer.Option(help="The level that a spike rises through.")
    ] = None,
) -> None:
    """Find spikes and bursts in recorded traces; of several, test the burst synchrony."""
    with _plain_messages():
        chosen = {"time": time, "value": value, "sweep": sweep, "channel": channel, "sheet": sheet}
        options: dict[str, Any] = {
            k: int(c) if c and c.isdecimal() else c for k, c in chosen.items()
        }
        options |= {"dt": dt, "delimiter": delimiter, "decimal": decimal, "encoding": encoding}
        options["units"] = tuple(units.split(",")) if units else None
        found, lines = list[dict[str, Any]](), []
        for path, trace in zip(traces, _on_one_clock(traces, options), strict=True):
            spikes = nc.analysis.spike_times(
                trace.t, trace.values, threshold=threshold, prominence=prominence
            )
            split = nc.analysis.bursts(spikes)
            shape = {
                name: getattr(split, name) for name in ("starts", "ends", "sizes", "ratio", "lone")
            }
            found.append({"file": str(path), "spikes": spikes, "bursts": shape})
            times = ", ".join(f"{spike:.6g}" for spike in spikes[:_MOST_LISTED])
            times += ", ..." if len(spikes) > _MOST_LISTED else ""
            lines += [f"{path}: {split}", *([f"  spikes at {times}"] if times else [])]
        data: dict[str, Any] = {"traces": found}
        if len(found) > 1:
            verdict = nc.analysis.burst_synchrony(
                [each["spikes"] for each in found], max_span=max_span
            )
            names = "synchronized", "reason", "ratio", "matched", "span"
            data["synchrony"] = {name: getattr(verdict, name) for name in names}
            lines.append(str(verdict))
        print(json.dumps(plain(data), indent=2) if as_json else "\n".join(lines))


@app.command()
def models() -> None:
    """List the built-in plants, controllers and couplings, with their parameters."""
    for base in (nc.Plant, nc.Controller, nc.Coupling):
        for name, kind in catalogue().items():
            if issubclass(kind, base) and kind is not base:
                print(f"{name} ({base.__name__.lower()}): {(kind.__doc__ or '').splitlines()[0]}")
                rows = [
                    (
                        "",
                        key,
                        "required" if f.default is REQUIRED else cell(f.default),
                        f.unit,
                        f.describe(),
                    )
                    for key, f in kind._fields.items()
                    if f.kind is float
                ]
                print(table(("", "parameter", "default", "unit", "range"), rows), end="\n\n")


def main() -> None:
    """Run the command."""
    os.environ["MPLBACKEND"] = "Agg"
    tolerate_any_encoding()
    app(prog_name="neurocontrol")
