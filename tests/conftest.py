import os

import pytest

# The tests run in two processes; more threads than cores would only slow them down.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(autouse=True)
def own_registrations():
    """What a test registers ends with it."""
    from ris_env import registry

    before = {kind: dict(parts) for kind, parts in registry.additions().items()}
    yield
    for kind, parts in registry._REGISTRIES.items():
        for name in parts.keys() - parts.built_in:
            del parts[name]
        parts.update(before.get(kind, {}))
