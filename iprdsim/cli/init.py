"""`iprdsim init`."""

from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from iprdsim.errors import InputError


def init(
    example: Annotated[str, typer.Argument(metavar="[EXAMPLE]", help="Which example to write.")] = "binding",
    show_list: Annotated[bool, typer.Option("--list", help="Name the examples.")] = False,
) -> None:
    """Write an example config into the working folder."""
    files = sorted((resources.files("iprdsim") / "examples").iterdir(), key=lambda file: file.name)
    texts = {
        file.name.removesuffix(".toml"): file.read_text("utf-8")
        for file in files
        if file.name.endswith(".toml")
    }
    if show_list:
        for name, text in texts.items():
            print(f"{name:18}{text.splitlines()[0].lstrip('# ')}")
        return
    name = example.removesuffix(".toml")
    if name not in texts:
        from iprdsim.config.problems import did_you_mean

        raise InputError(f"there is no example {example!r}; {did_you_mean(name, texts)}")
    path = Path(f"{name}.toml")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(texts[name])
    except FileExistsError:
        raise InputError(f"{path} exists; move it away first") from None
    print(path)
