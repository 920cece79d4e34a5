"""`python -m restock.experiments` is the `restock` command."""

from .cli import main

main()
