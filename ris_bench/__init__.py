"""Evaluation, the paper's figures and the `active-ris` command."""
