"""`python -m pfcore` is the same program as `pfcore`."""

from pfcore.cli import main

if __name__ == "__main__":
    main()
