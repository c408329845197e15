import textwrap

from vil.cli.console import out, say


def command() -> None:
    """List the installed scenarios, maps, agents, vehicles and extras."""
    from vil.catalogue import catalogue

    for index, (kind, items) in enumerate(catalogue().items()):
        say("\n" * bool(index) + kind.capitalize(), "bold")
        width = max((len(item.name) for item in items), default=0)
        for item in items:
            about = item.about
            if kind == "scenarios" and out.is_terminal:
                about = textwrap.shorten(about, max(out.width - width - 4, 30), placeholder="…")
            if item.missing:
                say(f"  {item.name:{width}}  {about.rstrip('.')}. Missing: {item.missing}", "yellow")
            else:
                say(f"  {item.name:{width}}  {about}{' (installed)' * (kind == 'extras')}")
