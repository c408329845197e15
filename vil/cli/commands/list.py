from vil import api
from vil.cli.console import say


def command() -> None:
    """List the installed scenarios, agents and vehicles."""
    for kind, names in api.installed().items():
        say(kind.capitalize(), "bold")
        for name in names:
            say(f"  {name}")
