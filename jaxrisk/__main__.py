"""`python -m jaxrisk` is the `jaxrisk` command."""

from jaxrisk.cli.main import main

main()
