"""`python -m orchestrator` is the `bandmarket` command."""

from orchestrator.cli import main

if __name__ == "__main__":
    main()
