from pathlib import Path
from typing import Annotated

import typer


def command(
    names: Annotated[
        list[Path],
        typer.Argument(metavar="NAME...", help="One name for each computer; may include a folder."),
    ],
) -> None:
    """Make the keys that encrypt ZeroMQ links and say who may connect.

    Each NAME gets NAME.key_secret, which stays on that computer, and NAME.key, which the other side needs.

    \b
      rtclassify keys station hilltop
    """
    from rtclassify.links.security import create_keys

    for name in names:
        public, secret = create_keys(name)
        print(f"{secret}  secret: keep it on {name.name} only")
        print(f"{public}  public: copy it to the other side")
