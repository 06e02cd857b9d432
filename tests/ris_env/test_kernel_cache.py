import os
import subprocess
import sys

SCRIPT = """
import ris_env
csi = ris_env.Scenario(rician_factor=1).sample(4).csi("conditional")
for moment in (csi.incident_mean, csi.ris_to_user_mean, csi.ris_to_user_variance):
    print(moment.tolist())
"""


def test_a_kernel_gives_the_same_bits_when_fresh_and_from_the_cache(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", SCRIPT]
    fresh, cached = (
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert "compiling" in fresh.stderr
    assert "compiling" not in cached.stderr
    assert fresh.stdout.splitlines() == cached.stdout.splitlines()
