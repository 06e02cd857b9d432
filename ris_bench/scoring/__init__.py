"""Contenders on the same channels: `compare` and the suite."""

from ris_env.clashes import refuse_clash

refuse_clash()
