"""`sdstream keys`: make, list and withdraw the keys that a gateway admits."""

from pathlib import Path
from typing import Annotated

import typer

from sdstream.cli.terminal import note, print_table

keys = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="""Make, list and withdraw keys. A running gateway follows at once.

    \b
    Examples:
      sdstream keys new pump-3 --role producer
      sdstream serve --keys sdstream-keys --bind tcp://0.0.0.0:5555
      sdstream keys withdraw pump-3
    """,
)

Folder = Annotated[
    Path, typer.Option("--keys", metavar="DIR", envvar="SDSTREAM_KEYS", help="The key folder.")
]
_DEFAULT_FOLDER = Path("sdstream-keys")


@keys.command()
def new(
    name: str,
    role: Annotated[str, typer.Option(help="producer, consumer, operator, worker or trainer.")],
    folder: Folder = _DEFAULT_FOLDER,
) -> None:
    """Make and admit a key, and print the path of the one file that its holder needs."""
    from sdstream.wire.keys import KeyFolder

    print(KeyFolder(folder).create(name, role))


@keys.command("list")
def list_keys(folder: Folder = _DEFAULT_FOLDER) -> None:
    """List the admitted keys."""
    from sdstream.wire.keys import KeyFolder

    admitted = KeyFolder(folder).admitted()
    print_table(["name", "role", "public key"], [(k.name, k.role, k.public) for k in admitted])


@keys.command()
def withdraw(name: str, folder: Folder = _DEFAULT_FOLDER) -> None:
    """Stop admitting a key, on open connections too."""
    from sdstream.wire.keys import KeyFolder

    KeyFolder(folder).withdraw(name)
    note(f"withdrew {name}")
