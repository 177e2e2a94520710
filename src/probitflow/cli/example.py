"""`probitflow example`"""

import shutil
from functools import partial
from importlib import resources
from pathlib import Path

from probitflow.cli.running import say
from probitflow.common.errors import InputError, listed, suggestion
from probitflow.io.atomic import write_files


def run(name: str | None, folder: Path | None) -> None:
    root = Path(str(resources.files("probitflow.examples")))
    # An example to import has no scenario yet, and describes itself in a README instead.
    described_in = sorted([*root.glob("*/scenario.toml"), *root.glob("*/README.txt")])
    examples = {file.parent.name: file for file in described_in}
    if name is None:
        for known, file in examples.items():
            opening_comment = file.read_text(encoding="utf-8").splitlines()[0]
            say(f"{known:<24}{opening_comment.lstrip('# ')}")
        return
    if name not in examples:
        raise InputError(f"there is no example '{name}'. {suggestion(name, examples)}")
    folder = folder or Path(name)
    files = sorted(examples[name].parent.iterdir())
    targets = {file: folder / file.name for file in files}
    edited = [
        file.name
        for file, target in targets.items()
        if target.exists() and not (target.is_file() and target.read_bytes() == file.read_bytes())
    ]
    if edited:
        raise InputError(f"{folder}: this would replace {listed(edited)}. Choose another folder.")
    write_files(folder, {file.name: partial(shutil.copyfile, file) for file in files})
    if examples[name].name == "scenario.toml":
        say(f"Wrote {folder}. Run it with: probitflow assign {folder} --out {folder / 'results'}")
    else:
        say(f"Wrote {folder}. Its {examples[name].name} says what it holds, and how to start.")
