import sys

from ridecast.cli import main

sys.exit(main())
