"""The `dprob` command."""
