"""The blocks of docs/recipes.md, as they stand there."""
import os

from conftest import BUILD, ROOT, run


def follow(heading, **variables):
    """Runs the recipe, and gives the value of its $device."""
    section = (ROOT / "docs/recipes.md").read_text().split(f"\n## {heading}\n")[1]
    script = section.split("```sh\n")[1].split("```")[0] + 'echo "$device"'
    environment = {**os.environ, "PATH": f"{BUILD}/bin:{os.environ['PATH']}",
                   **{name: str(value) for name, value in variables.items()}}
    return run("sh", "-ec", script, env=environment).stdout.splitlines()[-1]
