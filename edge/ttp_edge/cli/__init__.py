"""The `ttp-edge` command. A subcommand's module is imported only when it is used."""

import importlib
import logging
import os
import sys

import click

from ttp_edge import __version__
from ttp_edge.errors import InputError

# The summaries stand here so that --help imports nothing, and works on a plain install.
COMMANDS = {
    "demo": ("ttp_export.cli.demo", "Simulate a corridor, train on it and watch the sign."),
    "check": ("ttp_edge.cli.check", "Check a site file, and a bundle against it."),
    "init": ("ttp_export.cli.init", "Draft a site file from history or PeMS metadata."),
    "import": ("ttp_export.cli.import_", "Convert agency files, tables and GPS traces to readings CSV."),
    "train": ("ttp_export.cli.train", "Build a bundle from detector history."),
    "features": ("ttp_export.cli.features", "Write the gateway's features and labels as a table to train on."),
    "export": ("ttp_export.cli.export", "Convert a trained model to ONNX or a bundle, exactly or not at all."),
    "evaluate": ("ttp_export.cli.evaluate", "Compare bundles with each other and with simple methods."),
    "inspect": ("ttp_edge.cli.inspect", "Show what is in a bundle."),
    "replay": ("ttp_edge.cli.replay", "Print the predictions for recorded readings."),
    "run": ("ttp_edge.cli.run", "Run the gateway."),
    "feed": ("ttp_edge.cli.feed", "Play recorded readings to a broker."),
    "status": ("ttp_edge.cli.status", "Show one gateway, or all on a broker."),
    "centre": ("ttp_export.cli.centre", "Watch the whole fleet, collect its history, and serve its page."),
    "override": ("ttp_edge.cli.override", "Put the centre's message on a sign for a while, or end it."),
    "doctor": ("ttp_edge.cli.doctor", "Check everything that a gateway needs, with a remedy for each fault."),
    "history": ("ttp_edge.cli.history", "Write what a gateway recorded, or the centre collected, as CSV."),
    "keygen": ("ttp_edge.cli.updates", "Make a key pair for remote updates."),
    "deploy": ("ttp_edge.cli.updates", "Send a signed bundle or site file to gateways."),
    "promote": ("ttp_edge.cli.updates", "Have gateways serve their shadow model."),
    "drop-shadow": ("ttp_edge.cli.updates", "Have gateways end their shadow model."),
    "rollback": ("ttp_edge.cli.updates", "Have gateways return to the bundle and site file before."),
    "retrain": ("ttp_export.cli.retrain", "Keep every site's model fresh from the centre's history."),
    "sign-sim": ("ttp_edge.cli.sign_sim", "Simulate an NTCIP 1203 sign."),
    "sign-test": ("ttp_edge.cli.sign_test", "Put a test message on a sign, reporting each step."),
}
OWN_EXTRAS = {
    "torch": "torch",
    "safetensors": "torch",
    "keras": "keras",
    "h5py": "keras",
    "catboost": "catboost",
    "distributed": "dask",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = getattr(
            importlib.import_module(COMMANDS[cmd_name][0]), cmd_name.replace("-", "_") + "_command"
        )
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="ttp-edge")
def group() -> None:
    """Predicted freeway travel times for message signs."""


def main() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(message)s"))
    logging.getLogger("ttp-edge").addHandler(handler)
    logging.getLogger("ttp-edge").setLevel(logging.INFO)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    # The gateway does no linear algebra in numpy, and OpenBLAS would start a spinning thread per core.
    if sys.argv[1:2] == ["run"]:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        group(prog_name="ttp-edge")
    except InputError as error:
        _fail(str(error))
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        extra = OWN_EXTRAS.get(package, "export")
        _fail(
            f"this needs {package}, which the {extra} extra brings; "
            f"in the project's folder, run: pip install '.[{extra}]'"
        )


def _fail(message: str) -> None:
    click.echo(f"error: {message}", err=True)
    sys.exit(2)
