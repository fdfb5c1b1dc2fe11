"""`python -m lcu_cirq` is `lcu-cirq`."""

import sys

from lcu_cirq.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
