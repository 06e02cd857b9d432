"""Every recipe from several seeds, beside the solvers, on the suite's default channels."""

from ris_env.clashes import refuse_clash

refuse_clash()
