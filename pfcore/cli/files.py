"""`pfcore check`, `pfcore convert` and `pfcore example`."""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

from pfcore.cli import options, terminal
from pfcore.errors import InputError, counted, did_you_mean, warn
from pfcore.files import read_bytes, write_bytes


def check(
    network: options.NetworkFile,
    profile: options.ProfileFile = None,
    variant: options.Variant = None,
    out: options.Out = None,
) -> None:
    """Look for problems and unit slips, without solving. For a profile with other headers, propose a tag map."""
    from pfcore import powerflow
    from pfcore.cli.job import Job
    from pfcore.cli.tag_map import propose_tag_map

    job = Job(out)
    net = job.network(network, variant)
    if profile and (proposal := propose_tag_map(job, net, profile)):
        job.save(proposal)
        return
    steps = job.profile(net, profile)
    warnings = powerflow.check(net.updated(profile=steps) if profile else net)
    for warning in warnings:
        warn(warning)
    terminal.say(f"\nNo problems; {counted(len(warnings), 'warning') if warnings else 'no warnings'}.")
    if out:
        import pandas as pd

        job.save({"warnings.csv": pd.DataFrame({"warning": list(warnings)})})


def convert(
    network: options.NetworkFile,
    target: Annotated[
        Path, typer.Argument(metavar="TARGET", help="A .toml, .xlsx or .dss file, or a folder.", show_default=False)
    ],
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="The folder that TARGET is relative to.")
    ] = None,
    variant: options.Variant = None,
) -> None:
    """Save a network as a .toml file, a workbook, a folder of CSV files or an OpenDSS script."""
    from pfcore.cli.job import Job
    from pfcore.io.formats import write_sparing

    job, target = Job(), (out or Path()) / target
    write_sparing(job.network(network, variant), target, job.inputs)
    terminal.say(f"\nWritten to {target}")


def example(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Without it, the examples are listed.", show_default=False)
    ] = None,
    out: options.Out = None,
) -> None:
    """Copy an example network into the current folder."""
    examples = {file.stem: file for file in sorted(_examples_folder().iterdir()) if file.suffix in (".toml", ".raw")}
    if name is None:
        for stem, file in examples.items():
            terminal.say(f"{stem:16}{_described(file)[0]}")
        return
    stem = name.casefold().removesuffix(".toml").removesuffix(".raw")
    if stem not in examples:
        raise InputError(
            f'there is no example "{name}".{did_you_mean(name, examples)} The examples are: {", ".join(examples)}'
        )
    copies = {(out or Path()) / file.name: read_bytes(file) for file in sorted(examples[stem].parent.glob(f"{stem}.*"))}
    if changed := [path for path, content in copies.items() if path.exists() and read_bytes(path) != content]:
        raise InputError(f"{path} exists and differs from the example. Move it, or give --out" for path in changed)
    for path, content in copies.items():
        write_bytes(path, content)
    terminal.say(f"Written: {', '.join(map(str, copies))}")
    for note in _described(examples[stem])[1:]:
        terminal.paragraph(note)
    schedule = "".join(f" --schedule {path}" for path in copies if path.stem.endswith(".schedule"))
    terminal.say(f"Next: pfcore study {(out or Path()) / examples[stem].name}{schedule}")


def _described(example: Path) -> list[str]:
    """Its title, then its notes. A RAW file has two lines for them."""
    text = example.read_text("utf-8")
    if example.suffix == ".raw":
        return [line.strip() for line in text.splitlines()[1:3]]
    fields = tomllib.loads(text)
    return [fields.get("name", ""), *fields.get("notes", ())]


def _examples_folder() -> Path:
    """Inside the package when it is installed, and at the top of a checkout otherwise."""
    package = Path(__file__).parents[1]
    return package / "networks" if (package / "networks").is_dir() else package.parent / "networks"
