import sys

from benchmarks.figures.command import main

sys.exit(main())
