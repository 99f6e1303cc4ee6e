"""Arguments and options that several commands share."""

import functools
import importlib
import importlib.util
import shlex
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import click

from ttp_edge.errors import InputError, UnclearError, printable
from ttp_edge.log import note
from ttp_edge.readings import MEASUREMENTS, Reading
from ttp_edge.site.feeds import KMH
from ttp_edge.site.schema import Site

F = TypeVar("F", bound=Callable[..., Any])
PATH = click.Path(path_type=Path)
_SAID_LAST = "ttp_edge.said_last"

site_argument = click.argument("site_file", metavar="SITE", type=PATH)
readings_argument = click.argument("files", metavar="READINGS...", nargs=-1, required=True, type=PATH)
model_option = click.option("--model", type=PATH, metavar="BUNDLE", help="A .ttp bundle. Without one, the snapshot.")
broker_option = click.option("--broker", metavar="HOST:PORT", help="Default: the site file's, else 127.0.0.1:1883.")


def file_options(command: F) -> F:
    """What a file of readings may not say for itself. The command gets them as keywords."""
    options = [
        click.option("--format", metavar="NAME", help="The files' format, if it is not recognised."),
        click.option("--column", multiple=True, metavar="FIELD=TITLE", help="A table's column, as time=DataAsOf."),
        click.option("--source", metavar="ID", help="For tables with no ids. speed_{id} takes it from a file's name."),
        click.option("--where", multiple=True, metavar="TITLE=VALUE", help="Keep only these rows of a table."),
        click.option("--timezone", metavar="ZONE", help="The zone of times with no offset, if not the site's."),
        click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="For dates such as 01/02/2026."),
        click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
        click.option("--encoding", metavar="NAME", help="If not UTF-8, UTF-16, Windows-1252 or Big5."),
        click.option("--speed-unit", type=click.Choice(list(KMH)), help="A table's unit, if not the site's."),
        click.option("--occupancy-unit", type=click.Choice(["percent", "fraction"])),
        click.option("--travel-time-unit", type=click.Choice(["s", "min", "h", "ms"])),
        click.option("--volume-unit", type=click.Choice(["count", "veh/h"])),
        click.option("--quantity", type=click.Choice(MEASUREMENTS), help="What a column for each source holds."),
        click.option("--stamp", type=click.Choice(["start", "end"]), help="Which end of its period a time marks."),
        click.option("--period", type=click.IntRange(1, 86400), metavar="SECONDS", help="If the files do not show it."),
        click.option("--start", type=click.DateTime(), metavar="TIME", help="What times with no date count from."),
        click.option("--as-is", is_flag=True, help="Only warn of a result that is not plausible."),
    ]

    @functools.wraps(command)
    def showing_the_way(*args: Any, **keywords: Any) -> Any:
        try:
            result = command(*args, **keywords)
        except UnclearError as error:
            raise InputError(f"{error.what}. Try: {_command_with(error.options)}") from None
        for text in click.get_current_context().meta.get(_SAID_LAST, ()):
            note(text)
        return result

    return _with_all(options, cast(F, showing_the_way))


def _command_with(options: Sequence[str]) -> str:
    """The command that is running, with more options. Of an option that takes one value, the last counts."""
    context, arguments, given = click.get_current_context(), list[str](), list[str]()
    for parameter in context.command.params:
        name = parameter.name or ""
        if context.get_parameter_source(name) != click.core.ParameterSource.COMMANDLINE:
            continue
        value = context.params[name]
        for item in value if parameter.multiple else [value]:
            words = [str(word) for word in (item if isinstance(item, tuple) else [item])]
            if not isinstance(parameter, click.Option):
                arguments += words
            elif parameter.is_flag:
                given += (parameter.opts if item else parameter.secondary_opts)[:1]
            else:
                given += [parameter.opts[0], *words]
    return printable(shlex.join(["ttp-edge", context.info_name or "", *arguments, *given, *options]))


def login_options(command: F) -> F:
    """For commands run at the centre, where there is no site file. The command gets the keys of [mqtt]."""
    options = [
        click.option("--broker", metavar="HOST:PORT", envvar="TTP_BROKER", help="Default: 127.0.0.1:1883."),
        click.option("--username", envvar="TTP_USERNAME"),
        click.option("--password-file", metavar="FILE", envvar="TTP_PASSWORD_FILE"),
        click.option("--tls", is_flag=True, help="Use TLS with the system's authorities."),
        click.option("--ca-file", metavar="FILE", envvar="TTP_CA_FILE", help="Use TLS, trusting this authority."),
        click.option("--cert-file", metavar="FILE", envvar="TTP_CERT_FILE"),
        click.option("--key-file", metavar="FILE", envvar="TTP_KEY_FILE", help="The key of --cert-file."),
    ]
    return _with_all(options, command)


def _with_all(options: Sequence[Callable[[F], F]], command: F) -> F:
    for option in reversed(options):
        command = option(command)
    return command


def load_readings(files: Sequence[Path], site: Site, **choices: Any) -> Collection[Reading]:
    """In order of time. A workstation reads every form of file; the plain install reads clean CSV."""
    readings: Collection[Reading]
    if all(importlib.util.find_spec(name) for name in ("pandas", "onnx", "defusedxml")):
        workstation = importlib.import_module("ttp_export.files")
        recording, notes = workstation.read(files, site, workstation.Choices(**choices))
        readings = recording
        if recording.own_titles and (context := click.get_current_context(silent=True)):
            # Our own columns can explain no failure, so an error is left to stand alone.
            context.meta.setdefault(_SAID_LAST, []).extend(recording.understood)
        else:
            notes = [*recording.understood, *notes]
    elif given := [name for name, value in choices.items() if value]:
        raise InputError(
            f"--{given[0].replace('_', '-')} needs the export extra; "
            "convert the files with ttp-edge import on a workstation"
        )
    else:
        from ttp_edge.recordings.clean_csv import Skipped, read_clean

        readings = read_clean(files, site, skipped := Skipped())
        notes = skipped.lines()
    for text in notes:
        note(text)
    return readings
