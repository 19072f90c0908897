"""`python -m dprob_mcmc` is the `dprob` command."""

import sys

from dprob_mcmc.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
