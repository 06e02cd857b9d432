"""`python -m ris_bench` is `active-ris`."""

from ris_bench.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
