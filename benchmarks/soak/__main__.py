import sys

from benchmarks.soak.load import main

sys.exit(main())
