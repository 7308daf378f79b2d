import sys

from dmp.config.cli import main

sys.exit(main())
