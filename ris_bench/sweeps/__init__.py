"""The jobs of a sweep, and their answers on disk."""

from ris_env.clashes import refuse_clash

refuse_clash()
