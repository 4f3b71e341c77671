import sys

from pyg_relprop.cli import main

if __name__ == "__main__":
    sys.exit(main())
