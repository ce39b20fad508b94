"""`python -m dmrelay`."""

from dmrelay._cli import main

if __name__ == "__main__":
    main()
