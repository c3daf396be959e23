"""``python -m bayes_psmi``."""

from bayes_psmi.cli import main

if __name__ == "__main__":
    main()
