import sys

from trivoc_ros.cli.main import main

sys.exit(main())
