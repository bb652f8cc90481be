import sys

from trivoc_ros.ros.main import main

sys.exit(main())
