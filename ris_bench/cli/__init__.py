"""The `active-ris` command. Each subcommand imports what it computes with only when it runs."""

from ris_bench.cli.app import app, main

__all__ = ["app", "main"]
