"""`python -m butlerkit`"""

from butlerkit.cli import main

if __name__ == "__main__":
    main()
