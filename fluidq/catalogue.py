"""The bundled example models."""

from pathlib import Path

from derive.errors import InputError, quoted, suggestion

_FOLDER = Path(__file__).parent / "bundled"


def examples() -> dict[str, str]:
    """The name of each bundled model, with the comment that opens its file."""
    paths = sorted(_FOLDER.glob("*.toml"), key=lambda path: path.stem)
    return {path.stem: path.read_text("utf-8").splitlines()[0].removeprefix("# ") for path in paths}


def example_path(name: str) -> Path:
    stem = name.lower().removesuffix(".toml")
    if stem not in examples():
        raise InputError(f"there is no bundled example {quoted(name)}. {suggestion(stem, examples())}")
    return _FOLDER / f"{stem}.toml"


def model_path(name: str | Path) -> Path:
    """A file if there is one of that name, and otherwise a bundled example."""
    path = Path(name).expanduser()
    try:
        if path.exists() and not path.is_dir():
            return path
    except (OSError, ValueError):
        pass
    if path.suffix == "" and str(name).lower() in examples():
        return example_path(str(name))
    hint = suggestion(path.stem, examples())
    raise InputError(
        f"{quoted(name, 200)} is neither a file nor a bundled example. "
        + (hint if hint.startswith("Did") else "`fluidq examples` lists those.")
    )
