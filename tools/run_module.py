"""``python -m MODULE``, without letting the current folder shadow installed packages.

``python -P`` does the same, but only from Python 3.11 on.
"""

import runpy
import sys

if __name__ == "__main__":
    runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
