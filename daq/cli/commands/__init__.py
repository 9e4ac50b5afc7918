"""One module per command, named after it, with a function `command` (or a `typer.Typer` of that name).

Every module here is imported for `--help`, so each imports its heavy dependencies inside `command`.
"""
