"""The paper's alternating algorithms: `mm`, `socp` and `bti-sdr`."""
